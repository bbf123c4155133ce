# SCDI under every way of sending a body, and with awkward names.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi;

my @nodes = map { node( server => 'upload_cors https://app.example;' . SCDI ) } 1, 2;
my $node  = $nodes[0];
my $alice = scdi($node);

sub begin ( $client, $name, $query, $bytes, %options ) {
    return $client->start( PUT => $alice->path( $name, $query ), length => length $bytes, %options,
        headers => $alice->headers( 'Content-MD5' => md5_hex($bytes), %{ $options{headers} // {} } ) );
}

subtest 'sizes around the buffers' => sub {
    my @parts = map { data( $_, $_ ) } 0, 1, map { ( $_ - 1, $_, $_ + 1 ) } 64 * KiB, 256 * KiB;

    for my $h2 ( 0, 1 ) {
        my $client = scdi( $node, h2 => $h2 );

        for my $bytes (@parts) {
            is $client->put( whole => $bytes )->json->{md5}, md5_hex($bytes), length($bytes) . " bytes (h2=$h2)";
            is_bytes store->get('docs/whole'), $bytes, 'are stored';
        }

        $client->stage( parts => @parts );
        is outcome( $client->complete( parts => combined_etag(@parts) ) ), 200, 'the same as parts';
        is_bytes store->get('docs/parts'), join( '', @parts ), 'are stored';
    }
};

subtest 'a body that is late, or comes a byte at a time' => sub {
    my $bytes = data(200);

    for my $query ( undef, 'partNumber=1' ) {
        $alice->create('slow') if $query;

        my $c = begin( $node->connect, slow => $query, $bytes, headers => { Expect => '100-continue' } );
        is $c->reply->status, 100, 'is asked for';
        $c->send($_) for split //, $bytes;
        is $c->response->json->{md5}, md5_hex($bytes), 'over HTTP/1.1';

        my $h2 = $node->h2;
        my $id = begin( $h2, slow => $query, $bytes );
        $h2->ping;
        $h2->data( $id, $_ ) for split //, $bytes;
        $h2->data( $id, '', end => 1 );
        is $h2->response($id)->json->{md5}, md5_hex($bytes), 'over HTTP/2';

        $alice->complete('slow') if $query;
        is_bytes store->get('docs/slow'), $bytes, 'the object';
    }
};

subtest 'a body with no length, or less than its length' => sub {
    $alice->put( kept => 'older' );
    $alice->stage( kept => 'older part' );

    for my $query ( undef, 'partNumber=1' ) {
        is outcome( $alice->call( PUT => kept => $query, body => 'x', chunked => 1, h2 => $_,
                headers => { 'Content-MD5' => md5_hex('x') } ) ), '411 LengthRequired', "undeclared (h2=$_)" for 0, 1;

        my $c = begin( $node->connect, kept => $query, 'x' x 100, headers => { Expect => '100-continue' } );
        $c->reply;
        $c->send( 'x' x 99 );
        $c->half_close;
        is outcome( $c->response ), '400 LengthMismatched', 'cut short';
    }

    is $alice->get('kept')->body, 'older', 'the object is untouched';
    $alice->complete('kept');
    is $alice->get('kept')->body, 'older part', 'and so is the part';
};

subtest 'a file of zero bytes' => sub {
    $alice->put( 'empty-1', '' );
    $alice->stage( 'empty-2', '' );
    $alice->complete('empty-2');
    $alice->create('empty-3');
    $alice->complete( 'empty-3', combined_etag() );

    for my $name ( map { "empty-$_" } 1 .. 3 ) {
        my $reply = $alice->get($name);
        is_deeply [ store->get("docs/$name"), $reply->status, $reply->body ], [ '', 200, '' ], $name;
    }
};

subtest 'the body of a refused request' => sub {
    my $inner = 'DELETE ' . $alice->path('kept') . " HTTP/1.1\r\nHost: x\r\nAPIKEY: " . secret() . "\r\n\r\n";

    my $c = begin( $node->connect, nothing => 'partNumber=1', $inner, headers => { Expect => '100-continue' } );
    is $c->reply->status, 404, 'is not asked for';
    $c->send($inner);
    $c->half_close;
    is $c->rest,                    '',  'and is not run as a request';
    is $alice->get('kept')->status, 200, 'the object stays';
};

subtest '12 MiB in parts of 100 KiB, alternating between two nodes' => sub {
    my $bytes = data( 12 * MiB );
    my @parts = unpack '(a102400)*', $bytes;

    $alice->create('alternate');
    is_deeply [ parallel( 4, sub ($i) { scdi( $nodes[ $i % 2 ] )->part( alternate => $i + 1, $parts[$i] )->status }, keys @parts ) ],
      [ (200) x @parts ], 'every part';
    is outcome( scdi( $nodes[1] )->complete( alternate => combined_etag(@parts) ) ), 200, 'complete';
    is_bytes store->get('docs/alternate'), $bytes, 'the object';
};

subtest 'two nodes get different bytes for one part' => sub {
    my @bytes = map { data( 300 * KiB, $_ ) } 0, 1;
    $alice->create('race');

    my @c = map { begin( $nodes[$_]->connect, race => 'partNumber=1', $bytes[$_], headers => { Expect => '100-continue' } ) } 0, 1;
    $c[$_]->reply && $c[$_]->send( substr $bytes[$_], 0, -1 ) for 0, 1;
    $c[$_]->send( substr $bytes[$_], -1 ) && is $c[$_]->response->status, 200, 'neither is refused' for 1, 0;

    $alice->complete('race');
    is_bytes store->get('docs/race'), $bytes[0], 'the last to end wins whole';
};

subtest 'names' => sub {
    my $names = scdi( $node, bucket => 'names' );
    my @names = ( 'Documents/asd.txt', 'documents/asd.txt', 'a b+c&d=e?f#g%2F;h', q{"q'<x>\\}, "\xe4\xb8\xad/\xf0\x9f\x98\x80 caf\xc3\xa9", 'x' x 800 );

    for my $i ( keys @names ) {
        my $name = $names[$i];

        if ( $i % 2 ) { $names->put( $name, $name ) }
        else          { $names->stage( $name, $name ); $names->complete($name) }

        is_deeply [ store->get("names/$name"), $names->get($name)->body ], [ $name, $name ], substr $name, 0, 30;
    }

    my @listed = map { $_->{name} } $names->call( GET => '', 'list' )->json->@*;
    utf8::encode($_) for @listed;
    is_deeply \@listed, [ sort @names ], 'are listed as given';

    is $node->request( GET => '/api/v1/alice/names/a%20b+c&d=e%3Ff%23g%252F;h', headers => $names->headers )->body,
      $names[2], 'a plus sign is not a space';

    for my $bad ( 'a/../b', './a', "a\nb", "\xff", 'x' x 1100 ) {
        is_deeply [ map { outcome($_) } $names->put( $bad, 'x' ), $names->create($bad), $names->get($bad), $names->call( DELETE => $bad ) ],
          [ ('400 InvalidObjectName') x 2, ('404 ObjectNotFound') x 2 ], 'the bad name ' . substr $names->path($bad), 20, 20;
    }

    is outcome( $names->put( 'upl_' . '0' x 32 . '/a', 'x' ) ), '403 PermissionDenied', "a name in an upload's own folder";
};

subtest 'a page on another origin' => sub {
    my %origin    = ( Origin => 'https://app.example' );
    my $preflight = $node->request( OPTIONS => $alice->path('cors'),
        headers => { %origin, 'Access-Control-Request-Method' => 'PUT', 'Access-Control-Request-Headers' => 'apikey, content-md5' } );

    like $preflight->header('Access-Control-Allow-Headers'), qr/apikey/i, 'may send its key';

    my @replies = ( $preflight, $alice->put( cors => 'x', %origin ), $alice->get( cors => %origin ),
        $alice->call( DELETE => '', 'delete', headers => \%origin ) );

    is_deeply [ $_->headers('Access-Control-Allow-Origin') ], [ $origin{Origin} ], 'may read a ' . $_->status for @replies;
    like $replies[2]->header('Access-Control-Expose-Headers'), qr/ETag/, 'and the ETag';
};

is_tidy 'nothing is left in the store';

done_testing;
