# Figshare: however a part's body arrives, the same bytes are stored.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my %options = (
    server => <<~'END',
        location /       { upload_api figshare; gzip on; gzip_types application/json; }
        location /small/ { upload_api figshare; upload_part_size 100k; }
        END
);
my $node = node(%options);

sub path ($url) { return $url =~ s{^http://[^/]*}{}r }

# The code sends the bytes to the path of a new upload's only part.
sub arrives ( $name, $size, $code ) {
    my $bytes = data( $size, $name );
    my $url   = create( $node, size => $size, md5 => md5_hex($bytes) );
    my $reply = $code->( path("$url/1"), $bytes );

    is $reply->body, '{"md5":"' . md5_hex($bytes) . '"}', "$name: the digest";
    is_bytes stored( $node, $url ), $bytes, "$name: the object";
    return;
}

# Each starts a PUT, and returns functions that send, end and await the reply.
my %transports = (
    'HTTP/1.1' => sub ( $path, $size ) {
        my $c = $node->connect->start( PUT => $path, length => $size );
        return ( sub ($bytes) { $c->send($bytes) }, sub { $c->response } );
    },
    'chunked' => sub ( $path, $ ) {
        my $c = $node->connect->start( PUT => $path, chunked => 1 );
        return ( sub ($bytes) { $c->chunk($bytes) }, sub { $c->chunk(''); $c->response } );
    },
    map {
        my $declared = $_;
        ( $declared ? 'HTTP/2' : 'HTTP/2 with no length' ) => sub ( $path, $size ) {
            my $c  = $node->h2;
            my $id = $c->start( PUT => $path, length => $declared ? $size : undef );
            return ( sub ($bytes) { $c->data( $id, $bytes ) },
                sub { $c->data( $id, '', end => 1 ); $c->response($id) } );
        }
    } 0,
    1
);

for my $transport ( sort keys %transports ) {
    my $start = $transports{$transport};

    for my $size ( 1, map { $_ - 1 .. $_ + 1 } 64 * KiB, 256 * KiB ) {
        arrives "$transport, $size bytes", $size, sub ( $path, $bytes ) {
            my ( $send, $end ) = $start->( $path, $size );
            $send->($bytes);
            return $end->();
        };
    }

    arrives "$transport, late", 300 * KiB, sub ( $path, $bytes ) {
        my ( $send, $end ) = $start->( $path, length $bytes );
        wait_until { info( $node, $path )->{locked} } 'the lock';
        $send->($bytes);
        return $end->();
    };

    arrives "$transport, a byte at a time", 130, sub ( $path, $bytes ) {
        my ( $send, $end ) = $start->( $path, length $bytes );

        # The request in between lets nginx see each byte by itself.
        for my $byte ( split //, $bytes ) {
            $send->($byte);
            $node->request( GET => '/' );
        }
        return $end->();
    };
}

arrives 'with the headers', 500, sub ( $path, $bytes ) {
    return $node->connect->start( PUT => $path, length => 500, with => $bytes )->response;
};

arrives 'chunked, with the headers', 16, sub ( $path, $bytes ) {
    return $node->connect->start( PUT => $path, chunked => 1, with => "10\r\n$bytes\r\n0\r\n\r\n" )
      ->response;
};

arrives 'after 100 Continue, past the default client_max_body_size', 3 * MiB,
  sub ( $path, $bytes ) {
    my $c = $node->connect;
    $c->start( PUT => $path, length => length $bytes, headers => { Expect => '100-continue' } );
    is $c->reply->status, 100, '100 Continue';
    $c->send($bytes);
    return $c->response;
  };

subtest 'JSON with no declared length or type' => sub {
    for my $h2 ( 0, 1 ) {
        my $reply = v2( $node, POST => '/upload', body => '{"name": "a", "size": 1}', chunked => 1, h2 => $h2 );
        is $reply->status, 201, $h2 ? 'HTTP/2' : 'HTTP/1.1';
    }
};

subtest 'a part with no body at all' => sub {
    my $path = path( create( $node, size => 5 ) . '/1' );
    is_refused $node->connect->start( PUT => $path )->response, 400, 'wrong_length', 'refused';
};

subtest 'a file of zero bytes' => sub {
    for my $md5 ( undef, md5_hex('') ) {
        my $url  = create( $node, size => 0, md5 => $md5 );
        my $info = ended( $node, $url );

        is_deeply [ $info->@{qw(status parts partsCount)} ], [ 'COMPLETED', [], 0 ], 'no parts';
        is stored( $node, $url ), '', 'an empty object';
        is $node->request( PUT => "$url/1", body => '' )->status, 404, 'and none to send';
    }
};

subtest 'the rest of a refused body never runs as a request' => sub {
    my $victim  = create( $node, size => 5 );
    my $request = 'DELETE ' . path($victim) . " HTTP/1.1\r\nHost: a\r\n\r\n";
    my $part    = path( create( $node, size => 5 ) . '/1' );
    my %refused = (
        'an unknown token' => [ 404, '/upload/' . '0' x 32 . '/1', length => length $request ],
        'a wrong length'   => [ 400, $part,                        length => length $request ],
        'too many chunks'  =>
          [ 400, $part, chunked => 1, with => sprintf "%x\r\n123456", 6 + length $request ],
    );

    for my $name ( sort keys %refused ) {
        my ( $status, @request ) = $refused{$name}->@*;
        my $client = $node->connect->start( PUT => @request );

        is $client->response->status, $status, "$name: refused with the body to come";
        $client->send($request);
        $client->half_close;
        is $client->rest, '', "$name: no second answer";
    }
    is info( $node, $victim )->{status}, 'PENDING', 'nothing was deleted';
};

subtest '12 MiB in parts of 100 KiB, on two nodes in turn' => sub {
    my @nodes = ( $node, node(%options) );
    my $file  = data( 12 * MiB );
    my $url   = v2( $node,
        POST => '/small/upload',
        json => { name => 'a', size => length $file, md5 => md5_hex($file) }
    )->header('Location');

    my $count = info( $node, $url )->{partsCount};
    my @done;
    is $count, 123, 'that many parts';

    for my $number ( 1 .. $count ) {
        put_parts( $nodes[ $number % 2 ], $url, $file, $number );
        push @done, scalar grep { $_->{status} eq 'COMPLETE' }
          info( $nodes[ 1 - $number % 2 ], $url )->{parts}->@*;
    }

    is_deeply \@done, [ 1 .. $count ], 'the other node knows each part at once';
    is_bytes stored( $node, $url ), $file, 'the object';
};

subtest 'a file that would need more than 10,000 parts' => sub {
    my $size = 5 * 1024 * 1024 * MiB;
    my $url  = create( $node, size => $size );

    for my $h2 ( 0, 1 ) {
        my $info  = $node->request( GET => $url, h2 => $h2 )->json;
        my @parts = $info->{parts}->@*;
        my $next  = 0;

        cmp_ok scalar @parts, '<=', 10_000, 'the parts grow';
        is_deeply [ map { $_->{partNo} } @parts ], [ 1 .. $info->{partsCount} ], 'all are listed';

        $next = $_->{startOffset} == $next ? $_->{endOffset} + 1 : -1 for @parts;
        is $next, $size, 'and cover the file';
    }

    is_bytes run( qw(curl -fsS --compressed), $url )->{out}, $node->request( GET => $url )->body,
      'the same through gzip';
    is $node->request( HEAD => $url )->status, 200, 'HEAD of so long an answer';
    is_refused v2( $node, POST => '/upload', json => { name => 'a', size => $size + 1 } ),
      413, 'too_large', 'beyond 5 TiB it is refused at creation';
};

wait_until { !sql_value('SELECT count(*) FROM upload.leases') } 'the last lock to go';

done_testing;
