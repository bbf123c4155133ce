# A store that closes, stalls, loses replies and damages bytes.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my $proxy = store_proxy;
my $db    = database_proxy(database);
my $hooks = receiver;
my $node  = node(
    store    => $proxy,
    database => $db,
    files    => { 'hook.secret' => 'whsec_' . 'A' x 32 },
    http     => 'upload_webhook app ' . $hooks->url . '/ secret_file=hook.secret;',
    server   => <<~'END',
        upload_part_size 5m;
        location /       { upload_api figshare; upload_notify app; }
        location /trust/ { upload_api figshare; upload_verify off; }
        location = /up   { return 204; }
        END
);

my $file = data( 5 * MiB + 100 * KiB );
my @objects;

sub begin ( $prefix = '', %fields ) {
    $proxy->clear;
    $proxy->forget;

    return v2( $node, POST => "$prefix/upload",
        json => { name => 'a.bin', size => length $file, md5 => md5_hex($file), %fields } )->header('Location');
}

sub arrives ( $url, $bytes = $file ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    push @objects, object_key( ended( $node, $url ) );
    is_bytes store->get( $objects[-1] ), $bytes, 'the object';
    return nothing_left 'and nothing else', @objects;
}

# Kills the worker, and skips the time for which its leases would last.
sub crash () {
    $node->kill_workers;
    return sql 'UPDATE upload.leases SET expires_at = now()';
}

sub count ($operation) { return scalar $proxy->calls($operation)->@* }

subtest 'a file sent in order is not read back' => sub {
    arrives put_parts( $node, begin, $file );
    is count('GetObject'), 0, 'no GET';
};

subtest 'a file sent out of order is read from where the order broke' => sub {
    arrives put_parts( $node, begin, $file, 2, 1 );
    is_deeply [ map { $_->header('Range') } $proxy->calls('GetObject')->@* ],
      [ 'bytes=' . 5 * MiB . '-' . ( length($file) - 1 ) ], 'one GET';
};

subtest '"upload_verify off" does not read back' => sub {
    arrives put_parts( $node, begin('/trust'), $file, 2, 1 );
    is count('GetObject'), 0, 'no GET';
};

subtest 'a byte damaged while it is read back does not cost the file' => sub {
    my $url = begin;
    $proxy->on( 'GetObject', flip => 'reply' );

    arrives put_parts( $node, $url, $file, 2, 1 );
    is count('GetObject'), 2, 'it is read again';
};

subtest 'a byte damaged on its way to the store is not acknowledged' => sub {
    my $url = begin;
    $proxy->on( 'UploadPart', flip => 'request' );

    is_refused put_part( $node, $url, 1, $file ), 503, 'store_unavailable', 'refused';
    is info( $node, "$url/1" )->{status}, 'PENDING', 'the part is still to come';
    arrives put_parts( $node, $url, $file );
};

subtest 'a kept-alive connection is closed just as it is reused' => sub {
    my $url  = begin;
    my $rule = $proxy->on( 'UploadPart', reused => 1, close => 'head' );

    is put_part( $node, $url, 1, $file )->status, 200, 'the client does not notice';
    is $rule->hits,                               1,   'though it happened';
    arrives put_parts( $node, $url, $file, 2 );
};

subtest 'the store gives up on a client that pauses' => sub {
    my $url = begin;
    my $c   = $node->connect->start( PUT => "$url/1", length => 5 * MiB );

    $c->send( substr $file, 0, MiB );
    wait_until { ( map { $_->received } $proxy->calls('UploadPart')->@* )[0] } 'the relay';
    $proxy->cut;

    my $reply = $c->response;
    is_refused $reply, 503, 'store_unavailable', 'a retryable error';
    ok $reply->header('Retry-After'), 'with Retry-After';
    is_deeply [ map { "$_" } info( $node, "$url/1" )->@{qw(status locked)} ], [ 'PENDING', 0 ], 'and a true state';
    arrives put_parts( $node, $url, $file );
};

subtest 'the client closes, and then the store cuts its reply' => sub {
    my $url     = begin;
    my @workers = $node->workers;
    my $rule    = $proxy->on( 'UploadPart', stall => 'half' );
    my $c       = $node->connect->start( PUT => "$url/2", length => 100 * KiB );

    $c->send( substr $file, 5 * MiB );
    $rule->wait(1);
    $c->reset;
    $proxy->cut;

    wait_until { !info( $node, "$url/2" )->{locked} } 'the lock to go';
    is_deeply [ $node->workers ], \@workers, 'the worker lives';
    arrives put_parts( $node, $url, $file );
};

subtest 'Complete answers 200, blanks and an error, and the client only polls' => sub {
    my $url   = begin;
    my $error = qq{<?xml version="1.0"?>\n  \n<Error><Code>InternalError</Code></Error>};
    my $rule  = $proxy->on( 'CompleteMultipartUpload', times => 'all', answer => [ 200, $error ] );

    put_parts( $node, $url, $file );
    wait_until { sql_value(q{SELECT failures FROM upload.jobs WHERE kind = 'finish'}) } 'a failed run';

    is info( $node, $url )->{status}, 'PENDING', 'it does not look finished';
    $proxy->clear;
    arrives $url;
};

subtest 'a crash after the store has completed' => sub {
    my $url  = begin;
    my $rule = $proxy->on( 'CompleteMultipartUpload', stall => 'reply' );

    put_parts( $node, $url, $file );
    $rule->wait(1);
    crash;

    arrives $url;
    is count('CompleteMultipartUpload'), 1, 'the object is found, not made again';

    my ($id) = $objects[-1] =~ /(upl_\w+)/;
    ok wait_until { grep { $_->body =~ /upload\.completed.*$id/s } $hooks->calls('POST')->@* }, 'the event arrives';
};

subtest 'a crash after the store has created a multipart upload' => sub {
    my $rule   = $proxy->on( 'CreateMultipartUpload', stall => 'reply' );
    my $client = $node->connect->start( POST => '/upload', headers => as, length => 30,
        with => '{"name": "a", "size": 9999999}' );

    $rule->wait(1);
    is scalar store->uploads('')->@*, 1, 'it exists';
    crash;
    sql 'UPDATE upload.uploads SET expires_at = now(), due_at = now() WHERE ended_at IS NULL';

    nothing_left 'after the sweep nothing remains', @objects;
};

subtest 'a first attempt that landed whole is not taken for the file' => sub {
    my ( $first, $second ) = map { data( 100 * KiB, $_ ) } 1, 2;
    my $url = begin( '', size => 100 * KiB, md5 => undef );

    $proxy->on( 'PutObject', reset => 'reply' );
    is put_part( $node, $url, 1, $first )->status, 503, 'its reply is lost';

    $proxy->on( 'CompleteMultipartUpload', answer => [ 400, '<Error><Code>InvalidPart</Code></Error>' ] );
    arrives put_parts( $node, $url, $second ), $second;
};

subtest 'the store has dropped the multipart upload' => sub {
    my $url = put_parts( $node, begin, $file, 1 );
    my ($open) = store->uploads('')->@*;

    store->request( DELETE => $open->{key}, query => { uploadId => $open->{id} } );

    is put_part( $node, $url, 2, $file )->status, 503, 'the next part fails once';
    put_parts( $node, $url, $file, 2 );

    wait_until { info( $node, "$url/1" )->{status} eq 'PENDING' } 'the lost part to be asked for';
    arrives put_parts( $node, $url, $file, 1 );
};

subtest 'the store is down' => sub {
    my $url = begin;
    $proxy->stop;

    is_refused put_part( $node, $url, 1, $file ), 503, 'store_unavailable', 'a part';
    is_refused v2( $node, POST => '/upload', json => { name => 'a', size => 6 * MiB } ), 503,
      'store_unavailable', 'a new upload';
    is $node->request( GET => '/up' )->status, 204, 'other locations serve';

    $proxy->start;
    arrives put_parts( $node, $url, $file );
};

done_testing;
