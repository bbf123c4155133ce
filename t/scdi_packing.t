# Packing staged parts into an object, and what can go wrong meanwhile.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi;

my $proxy = store_proxy;
my $plain = node( server => SCDI );
my $node  = node( server => SCDI, store => $proxy );
my ( $direct, $alice ) = map { scdi($_) } $plain, $node;

sub staged_key ( $name, $number ) {
    return sql_value( q{SELECT p.staged FROM upload.parts p JOIN upload.uploads u ON u.id = upload_id
                         WHERE u.name = $1 AND u.ended_at IS NULL AND number = $2}, $name, $number );
}

# Asks for completion, and returns the connection once the job has met the stall.
# The node that bypasses the proxy is away meanwhile, or it might claim the job.
sub begin_complete ( $stall, $name, @parts ) {
    $plain->stop;

    my $c = $node->connect->start( POST => $alice->path( $name, 'complete' ), length => 0,
        headers => $alice->headers( 'Content-MD5' => combined_etag(@parts) ) );

    $stall->wait;
    $plain->start;
    return $c;
}

subtest 'parts of mixed sizes, out of order' => sub {
    my @parts = map { data( $_, $_ ) } 1, 20 * MiB, 3_000_000, 0, 5 * MiB, 2, 5 * MiB - 1, 70_001, 11 * MiB + 1, 1;

    $direct->create('mixed');
    is $direct->part( mixed => $_, $parts[ $_ - 1 ] )->status, 200, "part $_" for 7, 2, 10, 1, 9, 4, 3, 8, 6, 5;
    is outcome( $direct->complete( mixed => combined_etag(@parts) ) ), 200, 'complete';
    is_bytes store->get('docs/mixed'), join( '', @parts ), 'the object';
    cmp_ok $plain->peak_rss, '<', 40 * MiB, 'in bounded memory' if !$ENV{SANITIZE};
    is_tidy 'no staged object remains';
};

my @parts = map { data( 2 * MiB + 1, $_ ) } 1 .. 12;
my $whole = join '', @parts;

subtest 'a client that leaves' => sub {
    $direct->stage( left => @parts[ 0, 1 ] );

    my $stall = $proxy->on( GetObject => stall => 'half' );
    my $c     = begin_complete( $stall, left => @parts[ 0, 1 ] );
    $c->reset;
    $stall->release;

    wait_until { $direct->call( HEAD => 'left' )->status == 200 } 'the object';
    is_bytes store->get('docs/left'), $parts[0] . $parts[1], 'does not stop the packing';
    is_tidy 'no staged object remains';
};

for my $case ( [ 'in the middle of packing', GetObject => skip => 8, stall => 'half' ],
    [ 'after the store has completed', CompleteMultipartUpload => stall => 'reply' ] )
{
    my ( $when, @rule ) = @$case;

    subtest "a worker killed $when" => sub {
        $direct->put( killed => 'older' );
        $direct->stage( killed => @parts );

        my $stall = $proxy->on(@rule);
        my $c     = begin_complete( $stall, killed => @parts );

        like outcome( $direct->get('killed') ), qr/^503 /, 'new bytes are not served as the older object'
          if $rule[0] ne 'GetObject';
        is $direct->get('killed')->body, 'older', 'the older object stands' if $rule[0] eq 'GetObject';

        $node->kill;
        sql(q{UPDATE upload.leases SET expires_at = now() + interval '2 seconds'});
        $stall->release;
        is $c->response, undef, 'leaves its client with no answer';

        is outcome( $direct->complete( killed => combined_etag(@parts) ) ), 200, 'another node completes';
        is_bytes $direct->get('killed')->body, $whole, 'the object';
        is_tidy 'no staged object remains';
        $node->start;
    };
}

my %damage = (
    corrupted => sub ($key) { store->put( $key, store->get($key) ^. "\0\0\1" ) },
    truncated => sub ($key) { store->put( $key, substr store->get($key), 0, -1 ) },
    removed   => sub ($key) { store->delete($key) },
);

# Part 5 straddles two of the store's parts; a lost last part leaves no gap.
for my $case ( [ corrupted => 5 ], [ truncated => 1 ], [ removed => 6 ] ) {
    my ( $how, $number ) = @$case;

    subtest "staged part $number is $how in the store" => sub {
        my @six = @parts[ 0 .. 5 ];

        $direct->put( $how => 'older' );
        $direct->stage( $how => @six );
        $damage{$how}->( staged_key( $how, $number ) );

        is outcome( $direct->complete($how) ), '409 PartLost', 'completion fails openly';
        is $direct->complete($how)->json->{message}, "part $number is missing", 'and names the part when repeated';
        is $direct->get($how)->body, 'older', 'the older object is untouched';

        $direct->part( $how => $number, $six[ $number - 1 ] );
        is outcome( $direct->complete($how) ), 200, 'sending it again is the cure';
        is_bytes store->get("docs/$how"), join( '', @six ), 'the object';
        is_tidy 'no staged object remains';
    };
}

subtest 'a store that is down' => sub {
    $direct->stage( outage => qw(a b) );
    $plain->stop;

    my $outage = $proxy->on( '*', times => 'all', answer => [ 500, '' ] );

    for my $reply ( $alice->put( other => 'x' ), $alice->complete('outage') ) {
        is outcome($reply), '503 ServiceUnavailable', 'gives a retryable error';
        ok $reply->header('Retry-After'), 'with Retry-After';
    }

    $outage->release;
    $plain->start;
    is outcome( $alice->complete('outage') ), 200,  'and costs only time';
    is store->get('docs/outage'),             'ab', 'the object';
};

done_testing;
