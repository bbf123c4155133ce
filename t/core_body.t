# How a request's body gets from nginx's reader to the store.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;
use Test::Upload::Metrics;

my $proxy = store_proxy;
my $db    = database_proxy(database);
my $node  = node(
    store    => $proxy,
    database => $db,
    http     => <<~'END',
        log_format parts '$request_method $status $server_protocol id=$upload_id part=$upload_part'
            ' md5=$upload_part_md5 key=$upload_key_id error=$upload_error lanes=$upload_md5_lanes'
            ' store=$upstream_addr/$upstream_status/$upstream_response_time';
        END
    server => STATUS . <<~'END',
        access_log parts.log parts;
        upload_part_size 5m;
        location /         { upload_api figshare; }
        location /tight/   { upload_api figshare; client_body_buffer_size 64k; }
        location /hasty/   { upload_api figshare; client_body_timeout 2s; }
        location /mirror/  { upload_api figshare; mirror /nothing; }
        location = /nothing { return 204; }
        END
);

sub under ( $prefix, $url ) { return $url =~ s{/upload/}{/$prefix/upload/}r }

subtest 'the held byte does not block the end of the framing' => sub {
    for my $size ( map { 64 * KiB + $_ } -8, -7, -6, -1, 0, 1 ) {
        for my $h2 ( 0, 1 ) {
            my $bytes = data( $size, $size );
            my $url   = under( tight => create( $node, size => $size ) );

            is put_part( $node, $url, 1, $bytes, chunked => 1, h2 => $h2 )->json->{md5},
              md5_hex($bytes), "$size bytes, h2=$h2";
            is_bytes stored( $node, $url ), $bytes, 'stored';
        }
    }
};

subtest 'the store never gets the end of a part that fails its check' => sub {
    my $bytes = data( 300 * KiB );

    for my $case (
        [ part_checksum => $bytes, { 'Content-MD5' => content_md5('other') } ],
        [ wrong_length => "${bytes}x", {} ],
      )
    {
        my ( $cause, $body, $headers ) = @$case;
        my $url = create( $node, size => length $bytes );

        $proxy->forget;
        my $c = $node->connect->start( PUT => "$url/1", chunked => 1, headers => $headers );

        $c->chunk($bytes);
        wait_until { ( map { $_->received } $proxy->calls('PutObject')->@* )[0] // 0 } 'the relay';
        wait_until { $proxy->calls('PutObject')->[0]->received >= length($bytes) - 1 } 'the bytes';

        $c->chunk('x') if $body ne $bytes;
        $c->chunk('');

        is_refused $c->response, 400, $cause, $cause;
        is $proxy->calls('PutObject')->[0]->received, length($bytes) - 1, 'all but one byte';
    }
};

subtest 'the rest of a refused body is not a request' => sub {
    my $inner = "GET /nothing HTTP/1.1\r\nHost: localhost\r\n\r\n";
    my $url   = create( $node, size => 4 );

    for my $first ( "5\r\n12345\r\n", "zz\r\n" ) {
        my $c = $node->connect->start( PUT => "$url/1", chunked => 1, with => $first );

        is $c->response->status, 400, 'refused in the first read';
        $c->send($inner);
        $c->half_close;
        is $c->rest, '', 'no second answer';
    }
};

subtest '100 Continue comes after the lock, and not before a refusal' => sub {
    my $url    = create( $node, size => 4 );
    my %expect = ( length => 4, headers => { Expect => '100-continue' } );

    my $holder = $node->connect->start( PUT => "$url/1", %expect );
    is $holder->reply->status, 100, 'the first is asked for its body';
    ok info( $node, "$url/1" )->{locked}, 'and has the lock';

    is $node->connect->start( PUT => "$url/1", %expect )->reply->status, 409, 'the second is not';

    $holder->send('abcd');
    is $holder->response->status, 200, 'stored';
    is $holder->request( GET => $url )->status, 200, 'and the connection is kept';
};

subtest 'a slow store does not time the client out' => sub {
    my $bytes = data( 2 * MiB );
    my $url   = under( hasty => create( $node, size => length $bytes ) );
    my $stall = $proxy->on( 'PutObject', stall => 'head' );

    my $held = background { put_part( $node, $url, 1, $bytes )->status };
    $stall->wait(1);

    # This one tells when the timeout has passed.
    my $idle = $node->connect->start( PUT => under( hasty => create( $node, size => 9 ) ) . '/1', length => 9 );
    is_refused $idle->response, 408, 'timeout', 'a silent client times out';

    $stall->release;
    is $held->result, 200, 'the waiting one does not';
    is_bytes stored( $node, $url ), $bytes, 'stored';
};

subtest 'a client that trickles loses its lock' => sub {
    my $url = under( hasty => create( $node, size => MiB ) );
    my $c   = $node->connect->start( PUT => "$url/1", length => MiB );

    wait_until { $c->send('x'); $c->readable(0.2) } 'an answer';

    is_refused $c->response, 408, 'timeout', 'though it is never silent';
    ok !info( $node, "$url/1" )->{locked}, 'the part is free';
};

subtest 'a body that has come whole while the lock was taken' => sub {
    my $bytes = data( 20 * KiB );
    my $url   = create( $node, size => length $bytes );
    my $slow  = $db->on( qr/begin_part/, stall => 'reply' );
    my $h2    = $node->h2;
    my $id    = $h2->start( PUT => "$url/1", length => length $bytes );

    $h2->data( $id, $bytes, end => 1 );
    $h2->ping;
    $slow->wait(1);
    $slow->release;

    is $h2->response($id)->status, 200, 'over HTTP/2';
    is_bytes stored( $node, $url ), $bytes, 'stored';
};

subtest 'a client that closes its side after the body is answered' => sub {
    my $url = create( $node, size => 4 );
    my $c   = $node->connect->start( PUT => "$url/1", length => 4, with => 'abcd' );

    $c->half_close;
    is $c->response->status,  200,    'answered';
    is stored( $node, $url ), 'abcd', 'stored';
};

subtest 'a body that another module has read is refused' => sub {
    my $url = under( mirror => create( $node, size => 4 ) );

    is_refused put_part( $node, $url, 1, 'abcd' ), 500, 'internal', 'refused';
    like $node->log, qr/read before "upload_api" could; turn off "mirror_request_body"/, 'with the cure';
};

# The worker is paused until every client's next bytes wait in its sockets.
for my $h2 ( 0, 1 ) {
    subtest "sixteen parts share the MD5 lanes, h2=$h2" => sub {
        my $size  = 32 * KiB;
        my @urls  = map { create( $node, size => $size ) } 1 .. 16;
        my @bytes = map { data( $size, $_ ) } 1 .. 16;
        my $conn  = $h2 && $node->h2;
        my @parts = map { ( $conn || $node->connect )->start( PUT => "$_/1", length => $size ) } @urls;

        my $send = sub ( $i, $bytes, $end ) {
            return $conn ? $conn->data( $parts[$i], $bytes, end => $end ) : $parts[$i]->send($bytes);
        };

        # A lock's row shows before the worker has heard of it; a part in flight is being read.
        $send->( $_, substr( $bytes[$_], 0, KiB ), 0 ) for keys @parts;
        wait_until { metrics($node)->{'uploads_in_flight figshare'} == 16 } 'the parts';

        $node->pause;
        $send->( $_, substr( $bytes[$_], KiB, 2 * KiB ), 0 ) for keys @parts;
        $_->deliver for $conn || @parts;
        $node->resume;
        $send->( $_, substr( $bytes[$_], 3 * KiB ), 1 ) for keys @parts;

        is_deeply [ map { ( $conn ? $conn->response($_) : $_->response )->json->{md5} } @parts ],
          [ map { md5_hex($_) } @bytes ], 'the digests';

        # AVX-512 has sixteen lanes, AVX2 eight, and any CPU two.
        my $cpu      = read_file('/proc/cpuinfo');
        my $lanes    = $cpu =~ /\bavx512vl\b/ ? 16 : $cpu =~ /\bavx2\b/ ? 8 : 2;
        my $protocol = $h2                    ? '2.0' : '1.1';

        ok $node->wait_log( qr{^PUT 200 HTTP/$protocol .* lanes=$lanes }, 'parts.log' ), "$lanes lanes";
    };
}

subtest 'the logs' => sub {
    my $url = create( $node, size => 4 );
    my $md5 = md5_hex('logs');

    put_part( $node, $url, 1, 'logs' );
    like $node->wait_log( qr/md5=$md5/, 'parts.log' ),
      qr{id=upl_[0-9a-f]{32} part=1 md5=$md5 key=alice error=- .* store=127.0.0.1:\d+/200/[\d.]+$},
      'the variables';
    like $node->log('parts.log'), qr/^PUT 409 .* error=locked /m, 'the cause of a refusal';

    my $log = $node->log;
    is_deeply [ grep { index( $log, $_ ) >= 0 } secret('alice'),
        map { $_->{token} } sql('SELECT token FROM upload.uploads')->@* ],
      [], 'no secret or token in the error log';
};

done_testing;
