# Downloads, which all protocols share; and a name that changes meanwhile.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi;

my $proxy = store_proxy;
my $node  = node(
    store  => $proxy,
    storage_options => 'timeout=1h',
    server => 'gzip on; gzip_types *; gzip_min_length 1; charset utf-8; source_charset koi8-r;' . SCDI . <<'END',
        location /impatient/api/v1/ { upload_api scdi; send_timeout 1s; }
        location /logged/api/v1/    { upload_api scdi; access_log left.log; }
        location /limited/api/v1/   { upload_api scdi; limit_rate 1m; }
END
    http => 'charset_map koi8-r utf-8 { C1 D0B0; }',
);
my $other = node( server => SCDI );
my ( $alice, $direct ) = map { scdi($_) } $node, $other;

my $bytes = data( 600 * KiB );
my $size  = length $bytes;
my $etag  = '"' . md5_hex($bytes) . '"';
my $big   = data( 48 * MiB );

$direct->put( page => $bytes, 'Content-Type' => 'text/html' );
$direct->put( big  => $big );
$direct->put( none => '' );

my $date = $alice->get('page')->header('Last-Modified');
my $past = 'Mon, 01 Jan 2001 00:00:00 GMT';

subtest 'an object comes as it is stored' => sub {
    for my $transport ( {}, { h2 => 1 }, { tls => 1 }, { tls => 1, h2 => 1 } ) {
        is_bytes scdi( $node, %$transport )->get( page => 'Accept-Encoding' => 'gzip' )->body, $bytes,
          join ' ', 'over HTTP', sort keys %$transport;
    }

    $proxy->forget;

    for my $method (qw(HEAD GET)) {
        my $reply    = $alice->call( $method => 'page' );
        my %expected = (
            'Content-Type' => 'text/html', 'Content-Length' => $size, ETag => $etag, 'Accept-Ranges' => 'bytes',
            'X-Content-Type-Options' => 'nosniff', 'Content-Security-Policy' => 'sandbox',
        );
        is_deeply { map { $_ => $reply->header($_) } keys %expected }, \%expected, "the headers of a $method";
        is_deeply $proxy->calls(qr/^(?:Get|Head)Object/), [], 'which does not ask the store' if $method eq 'HEAD';
    }

    my $c = $node->connect;
    is_bytes $c->request( GET => $alice->path( $_->[0] ), headers => $alice->headers )->body, $_->[1], 'on one connection'
      for [ page => $bytes ], [ none => '' ], [ page => $bytes ];

    is_bytes $node->request( GET => '/limited' . $alice->path('page'), headers => $alice->headers, h2 => $_ )->body,
      $bytes, "under limit_rate (h2=$_)" for 0, 1;
};

subtest 'ranges' => sub {
    for my $case (
        [ '0-0', 0, 1 ], [ '5-300000', 5, 299_996 ], [ '100-', 100, $size - 100 ], [ '-7', $size - 7, 7 ],
        [ '0-', 0, $size ], [ '-9999999', 0, $size ], [ '614399-99999999999999999999', $size - 1, 1 ],
      )
    {
        my ( $range, $offset, $length ) = @$case;
        my $reply = $alice->get( page => Range => "bytes=$range" );

        is $reply->status . ' ' . $reply->header('Content-Range'),
          sprintf( '206 bytes %d-%d/%d', $offset, $offset + $length - 1, $size ), $range;
        is_bytes $reply->body, substr( $bytes, $offset, $length ), 'its bytes';
    }

    for my $range ( "bytes=$size-", 'bytes=-0' ) {
        my $reply = $alice->get( page => Range => $range );
        is outcome($reply) . ' ' . $reply->header('Content-Range'), "416 InvalidRange bytes */$size", $range;
    }

    is length $alice->get( page => Range => $_ )->body, $size, "$_ is ignored"
      for 'bytes=5-2', 'bytes=0-1,5-6', 'lines=1-2', 'bytes=a-';
    is $alice->get( none => Range => 'bytes=0-' )->status, 416, 'an empty object has no range';
};

subtest 'conditions' => sub {
    for my $case (
        [ 304, 'If-None-Match' => $etag ], [ 304, 'If-None-Match' => qq{"x", W/$etag} ], [ 304, 'If-None-Match' => '*' ],
        [ 200, 'If-None-Match' => '"x"' ], [ 200, 'If-None-Match' => '"x"', 'If-Modified-Since' => $date ],
        [ 304, 'If-Modified-Since' => $date ], [ 200, 'If-Modified-Since' => $past ], [ 200, 'If-Modified-Since' => 'soon' ],
        [ 200, 'If-Match' => $etag ], [ 200, 'If-Match' => '*' ], [ 412, 'If-Match' => '"x"' ], [ 412, 'If-Match' => "W/$etag" ],
        [ 200, 'If-Unmodified-Since' => $date ], [ 412, 'If-Unmodified-Since' => $past ],
        [ 200, 'If-Match' => $etag, 'If-Unmodified-Since' => $past ],
        [ 304, 'If-None-Match' => $etag, Range => "bytes=$size-" ],
        ( map { [ 206, Range => 'bytes=1-2', 'If-Range' => $_ ] } $etag, $date ),
        ( map { [ 200, Range => 'bytes=1-2', 'If-Range' => $_ ] } '"x"', "W/$etag", $past, '*' ),
      )
    {
        my ( $status, @headers ) = @$case;
        is_deeply [ map { $alice->call( $_, page => undef, headers => {@headers} )->status } qw(GET HEAD) ],
          [ $status, $status ], "@headers";
    }

    is $alice->get( page => 'If-None-Match' => $etag )->header('ETag'), $etag, 'a 304 has the ETag';
};

subtest 'a client that does not read' => sub {
    my ( $c, $h2 ) = ( $other->connect, $other->h2 );
    my $before = $other->peak_rss;

    $c->start( GET => $alice->path('big'), headers => $alice->headers );
    my $id = $h2->start( GET => $alice->path('big'), headers => $alice->headers, end => 1 );

    is_bytes $direct->get('big')->body, $big, 'holds up no other';
    is_bytes $c->response->body,        $big, 'gets all in the end';
    is_bytes $h2->response($id)->body,  $big, 'over HTTP/2 too';
    cmp_ok $other->peak_rss - $before, '<', 16 * MiB, 'and is not buffered for';

    $c = $node->connect->start( GET => '/impatient' . $alice->path('big'), headers => $alice->headers );
    $node->wait_log(qr/took the response too slowly/);
    ok !$c->response->complete, 'or meets send_timeout';
};

subtest 'a client that leaves' => sub {
    for my $point (qw(head half)) {
        my $stall = $proxy->on( GetObject => stall => $point, times => 2 );
        my ( $c, $h2 ) = ( $node->connect, $node->h2 );

        $c->start( GET => $alice->path('page'), headers => $alice->headers );
        my $id = $h2->start( GET => $alice->path('page'), headers => $alice->headers, end => 1 );
        $stall->wait(2);

        $c->reset;
        $h2->cancel($id);
        $h2->ping;
        $stall->release;

        is_bytes $h2->request( GET => $alice->path('page'), headers => $alice->headers )->body, $bytes,
          "at the reply's $point harms no other stream";
    }

    my $stall = $proxy->on( GetObject => stall => 'half' );
    my $c     = $node->connect->start( GET => '/logged' . $alice->path('page'), headers => $alice->headers );

    $c->read_head;
    $c->take(1);
    $c->close;

    ok $node->wait_log( qr/logged/, 'left.log' ), 'ends its request while the store is silent';
    $stall->release;
};

subtest 'a store that breaks' => sub {
    for my $client ( $alice, scdi( $node, h2 => 1 ) ) {
        $proxy->on( GetObject => close => 'half', times => 2 );
        is_bytes $client->get( page => Range => 'bytes=10-' )->body, substr( $bytes, 10 ), 'now and then is not noticed';

        my $rule  = $proxy->on( GetObject => close => 'half', times => 'all' );
        my $reply = $client->get('page');
        ok !$reply->complete && index( $bytes, $reply->body ) == 0, 'every time cuts the download visibly short';
        $rule->release;
    }

    my $rule = $proxy->on( GetObject => answer => [ 500, '' ], times => 'all' );
    is outcome( $alice->get('page') ), '503 ServiceUnavailable', 'before the first byte gives an error';
    $rule->release;

    $rule = $proxy->on( GetObject => answer => [ 400, '<Error><Code>InvalidRequest</Code></Error>' ], times => 'all' );
    is $alice->get('page')->json->{message}, 'the store refused the request', 'a refusal is not taken for a new object';
    $rule->release;
};

subtest 'an object that is replaced' => sub {
    my $newer = data( $size, 2 );

    for my $case ( [ 'by one of its size', $newer, {} ], [ 'by a shorter one', 'short', { Range => 'bytes=-100' } ] ) {
        my ( $how, $new, $headers ) = @$case;
        $direct->put( swap => $bytes );

        my $stall = $proxy->on( GetObject => stall => 'head' );
        my $c     = $node->connect->start( GET => $alice->path('swap'), headers => $alice->headers(%$headers) );
        $stall->wait;
        $direct->put( swap => $new );
        $stall->release;

        my $reply = $c->response;
        is_bytes $reply->body, $new, "$how after its record was read comes new";
        is $reply->header('ETag'), '"' . md5_hex($new) . '"', 'under its own ETag';
    }

    $direct->put( swap => $bytes );
    my $stall = $proxy->on( GetObject => stall => 'half' );
    my $c     = $node->connect->start( GET => $alice->path('swap'), headers => $alice->headers );
    my $reply = $c->read_head;
    $direct->put( swap => $newer );
    $proxy->cut;
    $stall->release;

    ok !$c->read_body($reply) && index( $bytes, $reply->body ) == 0, 'in mid-download is never mixed in';

    store->put( 'docs/swap', $bytes );
    is outcome( $alice->get('swap') ), '503 ServiceUnavailable', "behind the gateway's back is not served";
    store->delete('docs/swap');
    is outcome( $alice->get('swap') ), '404 ObjectNotFound', 'and one removed there is not found';
};

done_testing;
