# Descriptors, connections and memory stay flat over 50,000 mixed requests.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare qw(as);
use Test::Upload::Flows;
use Test::Upload::S3   qw(s3);
use Test::Upload::Scdi qw(scdi);
use Test::Upload::Tus  qw(tus tus_create tus_start);

my $node  = node( server => ALL_APIS, log_level => 'notice' );
my %flows = flows;
my @names = sort keys %flows;

sub figshare_upload ($size) {
    return $node->request( POST => '/f/upload', headers => as, json => { name => 'a', size => $size } )
      ->header('Location');
}

# A batch is some 250 requests: an upload, clients that leave, and refusals.
sub batch ($n) {
    my $bytes = data( 50 * KiB, $n );
    return "batch $n: other bytes" if $flows{ $names[ $n % @names ] }->( $node, $bytes ) ne $bytes;

    my ( $url, $stream ) = ( figshare_upload( 80 * KiB ), tus_create( $node, MiB ) );
    my ( $kept, $h2 ) = ( $node->connect, $node->h2 );

    tus_start( $node->connect, $stream, 0, length => MiB, with => $bytes )->reset;

    for my $i ( 1 .. 25 ) {
        my $part = $node->connect->start( PUT => "$url/1", length => 40 * KiB, with => substr $bytes, 0, $i * KiB );
        $i % 2 ? $part->reset : $part->close;

        $node->connect->start( GET => $url )->reset;

        my $id = $h2->start( PUT => "$url/2", length => 40 * KiB );
        $h2->data( $id, 'some bytes' );
        $h2->cancel($id);

        $h2->request( GET => "$url/2" );
        $kept->request( GET => $url );
        $kept->request( POST => '/f/upload', headers => as, body => '{"name": [[' );
        $kept->request( POST => '/u/docs/', body => 'policy=e30%3D&signature=0' );
        $node->request( PUT => "$url/1", body => 'too short' );
        scdi($node)->get('missing');
        s3( $node, secret => 'wrong' )->put( 'a', 'b' );
    }

    $node->request( DELETE => $url );
    tus( $node, DELETE => $stream );
    $_->close for $kept, $h2;

    return '';
}

sub at_rest () {
    wait_until { !sql_value('SELECT (SELECT count(*) FROM upload.jobs) + (SELECT count(*) FROM upload.leases)') }
    'the jobs and locks to end';

    return { memory => $node->rss, descriptors => $node->descriptors };
}

is join( '', parallel( 4, \&batch, 1 .. 40 ) ), '', 'the first fifth';
my $early = at_rest;

is join( '', parallel( 4, \&batch, 41 .. 200 ) ), '', 'the rest';
my $late = at_rest;

my $requests = () = $node->log('access.log') =~ /\n/g;

note "$requests requests; then and now: ", join '; ', map { "$_ $early->{$_}, $late->{$_}" } sort keys %$early;

cmp_ok $requests, '>=', 50_000, 'requests';
cmp_ok database->connections, '<=', 4, 'connections to the database';

# The store's pool holds up to 16.
cmp_ok $late->{descriptors}, '<=', $early->{descriptors} + 16, 'descriptors';

# A sanitizer keeps freed memory, and finds leaks itself.
cmp_ok $late->{memory} - $early->{memory}, '<', ( $ENV{SANITIZE} ? 400 : 2 ) * MiB, 'memory';

done_testing;
