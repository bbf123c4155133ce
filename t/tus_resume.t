# tus: clients that break off, go silent or compete.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

# The locks would outlast the test, so a newcomer cannot be waiting for a lapse.
my @nodes = map { node( server => TUS . ' upload_lock_timeout 10m;' ) } 1, 2;
my ( $node, $other ) = @nodes;
my $file = data( 12 * MiB );

sub fresh () { return tus_create( $node, length $file, metadata( md5 => md5_hex($file) ) ) }

# Starts a PATCH for the rest of the file, and sends only that much of it.
sub begin ( $on, $url, $offset, $count ) {
    my $c = tus_start( $on->connect, $url, $offset, length => length($file) - $offset, Expect => '100-continue' );
    $c->reply->status == 100 or die "a PATCH at $offset was refused\n";
    $c->send( substr $file, $offset, $count );
    return $c;
}

sub resumes ( $url, $offset ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    is tus_patch( $other, $url, $offset, substr $file, $offset )->status, 204, "resumed at $offset";
    return is_bytes stored($url), $file, 'the object';
}

subtest 'cut off after every 300 KiB, on two nodes by turns' => sub {
    my $url = fresh;
    my @offsets = (0);

    while ( $offsets[-1] < length $file && @offsets < 50 ) {
        begin( $nodes[ @offsets % 2 ], $url, $offsets[-1], 300 * KiB )->close;
        await_unlock($url);
        push @offsets, tus_offset( $nodes[ @offsets % 2 ^ 1 ], $url );
    }

    is_deeply \@offsets, [ 0, ( map { $_ * 300 * KiB } 0 .. 40 ), length $file ], 'only the first try is lost';
    is_bytes stored($url), $file, 'the object';
};

subtest 'silence' => sub {
    my $url = fresh;
    my $c   = begin( $node, $url, 0, 7 * MiB );
    wait_until { pieces($url) } 'the first cell';

    is tus_offset( $other, $url ), 5 * MiB, 'a HEAD elsewhere gets the whole cells';
    is $c->response->status,       423,     'and the holder is sent away';

    # On a busy machine a holder may be too late, and is fenced out with nothing saved.
    my $takeover = sub ( $offset, $count, $ask ) {
        wait_until {
            $c = begin( $node, $url, $offset, $count );
            $ask->()->header('Upload-Offset') - $offset;
        } 'the holder to save its bytes';
    };

    is $takeover->( 5 * MiB, 100_000, sub { tus( $other, HEAD => $url ) } ), 100_000, 'from then on every byte is saved';
    is $takeover->( 5 * MiB + 100_000, 10, sub { tus_patch( $other, $url, 0, 'x' ) } ), 10, 'for a PATCH too';
    is pieces($url), 'direct 5242880, padded 100000, staged 10', 'a few bytes need no padding';

    $c = begin( $node, $url, 5 * MiB + 100_010, 0 );
    resumes( $url, 5 * MiB + 100_010 );
};

subtest 'a chunk that breaks off is kept the first time' => sub {
    my $url = fresh;
    my $c   = tus_start( $node->connect, $url, 0, length => MiB );
    $c->send( substr $file, 0, 1000 );
    $c->half_close;
    $c->rest;

    is pieces($url), 'padded 1000', 'the piece';

    my ($key) = store->list( '.staging/' . upload_row($url)->{public_id} )->@*;
    is_deeply sql( q{SELECT encode(md5, 'hex') AS own, encode(padded_md5, 'hex') AS padded FROM upload.parts
        WHERE staged = $1}, $key ),
      [ { own => md5_hex( substr $file, 0, 1000 ), padded => md5_hex( store->get($key) ) } ], 'has both MD5s';
    resumes( $url, 1000 );
};

subtest 'a cell that has hardly begun is staged after all' => sub {
    my $url = fresh;
    begin( $node, $url, 0, 1000 )->close;
    await_unlock($url);
    is pieces($url), 'staged 1000', 'if the client breaks off';

    my $slow = fresh;
    my $c    = begin( $node, $slow, 0, 1 );
    my $sent = 1;

    wait_until {
        $c->send( substr $file, $sent++, 1 );
        upload_row($slow)->{staged};
    } 'the client to count as slow';

    $c->send( substr $file, $sent, 600_000 - $sent );
    $c->close;
    await_unlock($slow);
    is pieces($slow), 'staged 524288, padded 75712', 'or is slow';

    resumes( $url,  1000 );
    resumes( $slow, 600_000 );
};

subtest 'a client that pauses is saved meanwhile, and goes on' => sub {
    my $url = fresh;
    my $c   = tus_start( $node->connect, $url, 0, chunked => 1 );

    $c->chunk( substr $file, 0, 50_000 );
    is wait_until( sub { pieces($url) }, 'the piece' ), 'padded 50000', 'before the store would give up';

    $c->chunk($_) for substr( $file, 50_000 ), '';
    is $c->response->status, 204, 'the same request ends it';
    is_bytes stored($url), $file, 'the object';
};

subtest 'HTTP/2' => sub {
    my $url    = fresh;
    my $offset = 0;

    for my $break (qw(cancel close)) {
        my $h2 = $node->h2;
        my $id = tus_start( $h2, $url, $offset );

        await_lock($url);
        $h2->data( $id, substr $file, $offset, 50_000 );
        $h2->ping;
        $break eq 'cancel' ? $h2->cancel($id) : $h2->close;

        await_unlock($url);
        is tus_offset( $other, $url ), $offset += 50_000, "bytes are saved after a $break";
    }
    resumes( $url, $offset );
};

subtest 'DELETE ends a silent PATCH' => sub {
    my $url = fresh;
    my $c   = begin( $node, $url, 0, MiB );

    is tus( $other, DELETE => $url )->status, 204, 'on another node';
    is $c->response->status,                  423, 'the holder yields';
    is tus_offset( $node, $url ), 'status 404', 'and the upload is gone';
};

subtest 'two bodies for one offset' => sub {
    my $url     = tus_create( $node, MiB );
    my @bodies  = map { data( MiB, $_ ) } 1, 2;
    my @clients = map { tus_start( $nodes[$_]->connect, $url, 0, length => MiB, with => substr $bodies[$_], 0, 1000 ) } 0, 1;

    $clients[$_]->send( substr $bodies[$_], 1000 ) for 0, 1;

    my @won = grep { $clients[$_]->response->status == 204 } 0, 1;
    is scalar @won, 1, 'one wins';
    is_bytes stored($url), $bodies[ $won[0] ], 'whole';
};

is_tidy 'nothing is left';

done_testing;
