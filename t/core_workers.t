# Reloads, restarts and shutdowns, with uploads under way.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my $db    = database_proxy(database);
my $proxy = store_proxy;
my $node  = node(
    database         => $db,
    store            => $proxy,
    database_options => 'pool=2 timeout=60s',
    server           => 'upload_part_size 5m; location / { upload_api figshare; } location = /up { return 204; }',
);

my $file = data( 5 * MiB + 100 * KiB );

subtest 'an upload survives a restart' => sub {
    my $url = put_parts( $node, create( $node, size => length $file, md5 => md5_hex $file ), $file, 1 );

    $node->restart;
    is_bytes stored( $node, put_parts( $node, $url, $file, 2 ) ), $file, 'the object';
};

subtest 'twenty reloads, idle and in mid-part' => sub {
    my @held;

    for my $n ( 1 .. 20 ) {
        if ( $n % 2 ) {
            my $bytes = data( 100 * KiB, $n );
            my $url   = create( $node, size => length $bytes );
            my $c = $node->connect->start( PUT => "$url/1", length => length $bytes, with => substr $bytes, 0, 50 * KiB );

            wait_until { info( $node, "$url/1" )->{locked} } 'the part';
            push @held, [ $c, $url, $bytes ];
        }
        $node->reload;
    }

    for (@held) {
        my ( $c, $url, $bytes ) = @$_;

        $c->send( substr $bytes, 50 * KiB );
        is $c->response->status, 200, 'the part finishes';
        is_bytes stored( $node, $url ), $bytes, 'whole';
        $c->close;
    }

    ok wait_until { $node->processes == 1 },     'the old workers exit';
    ok wait_until { database->connections <= 2 }, 'and their connections go';
};

# nginx takes its timer off a client whose buffer is full, and a quitting
# worker waits for nothing but timers.
subtest 'a quitting worker waits for a part that the store holds up' => sub {
    my $bytes = data( 4 * MiB );
    my $url   = create( $node, size => length $bytes );
    my $stall = $proxy->on( 'PutObject', stall => 'head' );
    my $part  = background { put_part( $node, $url, 1, $bytes )->status };

    $stall->wait(1);
    $node->reload;
    $stall->release;

    is $part->result, 200, 'the part finishes';
    is_bytes stored( $node, $url ), $bytes, 'whole';
};

subtest 'an HTTP/2 stream is reset during a slow query' => sub {
    my @urls = map { create( $node, size => 4 ) } 1, 2;
    my $slow = $db->on( qr/begin_part/, stall => 'reply' );
    my $h2   = $node->h2;

    my $doomed = $h2->start( PUT => "$urls[0]/1", length => 4 );
    $slow->wait(1);
    $h2->cancel($doomed);

    is $h2->request( PUT => "$urls[1]/1", body => 'abcd' )->status, 200, 'another stream finishes';
    $slow->release;

    ok wait_until { !info( $node, "$urls[0]/1" )->{locked} }, 'the late lock is dropped';
    is stored( $node, put_parts( $node, $urls[0], 'wxyz' ) ), 'wxyz', 'and the part can be sent';
    $h2->close;
};

subtest 'a pool of two, and 200 clients of which half leave while queued' => sub {
    my $url = create( $node, size => 4 );

    wait_until { $node->processes == 1 } 'one worker';
    my $before = $node->descriptors;

    my $slow    = $db->on( qr/look_up/, times => 'all', stall => 'request' );
    my @clients = map { $node->connect->start( GET => $url ) } 1 .. 200;

    $slow->wait(1);
    is $node->request( GET => '/up' )->status, 204, 'other locations serve';

    $_->reset for splice @clients, 0, 100;
    $db->clear;

    is scalar( grep { $_->response->status == 200 } @clients ), 100, 'the others are answered';
    $_->close for @clients;

    cmp_ok database->connections, '<=', 2, 'on two connections';
    ok wait_until { $node->descriptors <= $before + 4 }, 'and nothing is left open';
};

subtest 'worker_shutdown_timeout ends an HTTP/2 stream that waits for the database' => sub {
    $node->reload( main => 'worker_shutdown_timeout 1s;' );

    my $url  = create( $node, size => 4 );
    my $slow = $db->on( qr/look_up/, stall => 'reply' );
    my $h2   = $node->h2;

    $h2->start( GET => $url, end => 1 );
    $slow->wait(1);
    $node->reload;

    ok wait_until { $node->processes == 1 }, 'the worker exits';
    like $node->log, qr/"look_up" failed: the worker is exiting/, 'without waiting for the query';
};

done_testing;
