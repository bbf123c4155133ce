# Two nodes, one upload: who wins, and what a stale holder can do.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;
use Test::Upload::Scdi;

my $proxy  = store_proxy;
my $server = SCDI . ' upload_part_size 5m; upload_lock_timeout 2s; location / { upload_api figshare; }';

# Node one gets paused, which must not time out a query that it has under way.
my $one = node( server => $server, store => $proxy, database_options => 'timeout=90s' );
my $two = node( server => $server, store => $proxy );

my ( $file, $stale ) = map { data( 5 * MiB + 100 * KiB, $_ ) } 1, 2;
my @objects;

sub arrives ( $url, $bytes = $file ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    push @objects, object_key( ended( $two, $url ) );
    is_bytes store->get( $objects[-1] ), $bytes, 'the object';
    return nothing_left 'and nothing else', @objects;
}

# Node one gets all but the end of part 2, in other bytes, and is paused.
sub paused_holder ($url) {
    $proxy->forget;

    my $c = $one->connect->start( PUT => "$url/2", length => 100 * KiB );
    $c->send( substr $stale, 5 * MiB, 90 * KiB );
    wait_until { ( map { $_->received } $proxy->calls('UploadPart')->@* )[0] } 'the relay';
    $one->pause;

    wait_until { put_part( $two, $url, 2, $file )->status == 200 } 'the lock to lapse';

    $c->send( substr $stale, 5 * MiB + 90 * KiB );
    return $c;
}

for my $when (qw(before after)) {
    subtest "a paused worker wakes $when the upload has finished" => sub {
        my $url = create( $two, size => length $file );
        my $c   = paused_holder($url);

        ended( $two, put_parts( $two, $url, $file, 1 ) ) if $when eq 'after';
        $one->resume;

        is_refused $c->response, 503, 'lock_lost', 'it records nothing';
        ok !$proxy->calls('UploadPart')->[0]->complete, 'and the store never gets its last byte';

        put_parts( $two, $url, $file, 1 ) if $when eq 'before';
        arrives $url;
    };
}

subtest 'a write that was on its way lands late' => sub {
    $proxy->forget;

    my $url  = create( $two, size => length $file );
    my $late = $proxy->on( 'UploadPart', stall => 'end' );
    my $c    = $one->connect->start( PUT => "$url/2", length => 100 * KiB, with => substr $stale, 5 * MiB );

    $late->wait(1);
    $one->pause;
    wait_until { put_part( $two, $url, 2, $file )->status == 200 } 'the lock to lapse';

    # It overwrites the slot just before Complete.
    my $complete = $proxy->on( 'CompleteMultipartUpload', stall => 'end' );
    put_parts( $two, $url, $file, 1 );
    $complete->wait(1);

    $late->release;
    wait_until { !grep { !$_->status } $proxy->calls('UploadPart')->@* } 'the late write';
    $one->resume;
    isnt $c->response->status, 200, 'it is not acknowledged';

    $complete->release;
    arrives $url;
};

subtest 'a holder that has lost its lock cannot commit' => sub {
    my $url   = create( $two, size => length $file );
    my $reply = $proxy->on( 'UploadPart', stall => 'reply' );
    my $c     = $one->connect->start( PUT => "$url/2", length => 100 * KiB, with => substr $stale, 5 * MiB );

    $reply->wait(1);
    $one->pause;
    wait_until { put_part( $two, $url, 2, $file )->status == 200 } 'the lock to lapse';
    $reply->release;
    $one->resume;

    is_refused $c->response, 503, 'lock_lost', 'the fence holds';
    arrives put_parts( $two, $url, $file, 1 );
};

subtest 'a lock outlasts its timeout while its holder lives' => sub {
    my $url = create( $two, size => 4 );
    my $c   = $one->connect->start( PUT => "$url/1", length => 4, with => 'ab' );

    my $first = wait_until { sql_value('SELECT expires_at FROM upload.leases WHERE part = 1') } 'the lock';
    wait_until { sql_value( 'SELECT now() > $1 AND expires_at > now() + ttl / 2 FROM upload.leases WHERE part = 1', $first ) }
    'a renewal after its first term';

    is_refused put_part( $two, $url, 1, 'wxyz' ), 409, 'locked', 'another node is refused';
    $c->send('cd');
    is $c->response->status, 200, 'and the holder commits';
    arrives $url, 'abcd';
};

subtest 'two nodes get different bytes for one part' => sub {
    my @bytes = map { data( 200 * KiB, $_ ) } 1, 2;
    my $alice = scdi($one);

    $alice->create('race');

    my @clients = map {
        ( $one, $two )[$_]->connect->start(
            PUT     => $alice->path( race => 'partNumber=1' ),
            headers => $alice->headers( 'Content-MD5' => md5_hex $bytes[$_] ),
            length  => 200 * KiB,
            with    => substr $bytes[$_], 0, 100 * KiB
        )
    } 0, 1;

    wait_until { sql_value('SELECT count(*) FROM upload.leases WHERE part = 1') == 2 } 'both';

    for my $i ( 1, 0 ) {
        $clients[$i]->send( substr $bytes[$i], 100 * KiB );
        is $clients[$i]->response->status, 200, 'stored';
    }

    is $alice->complete('race')->status, 200, 'complete';
    is_bytes store->get('docs/race'), $bytes[0], 'the last to finish wins whole';
    nothing_left 'and nothing else', @objects, 'docs/race';
    push @objects, 'docs/race';
};

subtest 'many parts of one upload at once' => sub {
    my $bytes = data( 35 * MiB + 1 );
    my $url   = create( $two, size => length $bytes );
    my @parts = map { substr $bytes, $_ * 5 * MiB, 5 * MiB } 0 .. 7;
    my @clients =
      map { ( $one, $two )[ $_ % 2 ]->connect->start( PUT => "$url/" . ( $_ + 1 ), length => length $parts[$_] ) }
      keys @parts;

    ok wait_until { 8 == grep { $_->{locked} } info( $two, $url )->{parts}->@* }, 'all are coming in';

    $clients[$_]->send( $parts[$_] ) for reverse keys @parts;
    is_deeply [ map { $_->response->status } @clients ], [ (200) x 8 ], 'all succeed';
    arrives $url, $bytes;
};

done_testing;
