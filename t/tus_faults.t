# tus: workers, the store and the database fail.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $proxy = store_proxy;
my $link  = database_proxy(database);
my $node  = node( server => TUS . ' upload_lock_timeout 3s;', store => $proxy, database => $link );
my $other = node( server => TUS . ' location /hasty/ { upload_api tus; client_body_timeout 1s; }' );
my $file  = data( 11 * MiB );

sub fresh () { return tus_create( $node, length $file, metadata( md5 => md5_hex($file) ) ) }

sub resumes ( $url, $offset ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    is tus_offset( $other, $url ), $offset, "the offset is $offset";
    is tus_patch( $other, $url, $offset, substr $file, $offset )->status, 204, 'resumed there';
    return is_bytes stored($url), $file, 'the object';
}

subtest 'a worker is paused, fenced out, and wakes' => sub {
    my $url  = fresh;
    my $rule = $proxy->on( 'UploadPart', stall => 'end' );
    my $c    = tus_start( $node->connect, $url, 0, length => 5 * MiB, with => 'x' x ( 5 * MiB ) );

    $rule->wait;
    $node->pause;
    is tus_offset( $other, $url ), 0, 'a HEAD does without it';
    is tus_patch( $other, $url, 0, substr $file, 0, 6 * MiB )->status, 204, 'other bytes for that cell';
    wait_until { sql_value( 'SELECT etag FROM upload.slots WHERE upload_id = $1', upload_row($url)->{id} ) }
    'the cell to be packed';

    $rule->release;
    wait_until { $proxy->calls('UploadPart')->[-1]->status } 'the late write';
    $node->resume;

    is $c->response->status, 423, 'it records nothing';
    resumes( $url, 6 * MiB );
};

subtest 'a worker is killed' => sub {
    my $url = fresh;
    my $c   = tus_start( $node->connect, $url, 0, length => length $file, with => substr $file, 0, 6 * MiB );

    wait_until { pieces($url) } 'the first cell';
    $node->allow_log(qr/exited on signal 9/);
    $node->kill_workers;
    resumes( $url, 5 * MiB );
};

subtest 'a client stalls for longer than client_body_timeout' => sub {
    my $url   = tus_create( $other, 6, path => '/hasty/' );
    my $reply = tus_start( $other->connect, $url, 0, length => 6, with => 'abc' )->response;

    is_deeply [ $reply->status, $reply->header('X-Upload-Error') ], [ 503, 'timeout' ], 'it is told to try again';
    is tus_patch( $other, $url =~ s/hasty/files/r, 3, 'def' )->status, 204, 'and goes on after what it had sent';
    is stored($url), 'abcdef', 'the object';
};

subtest 'a reload in mid-PATCH' => sub {
    my $url = fresh;
    my $c   = tus_start( $node->connect, $url, 0, length => length $file, with => substr $file, 0, MiB );

    await_lock($url);
    $node->reload;
    $c->send( substr $file, MiB );
    is $c->response->status, 204, 'the old worker ends it';
    is_bytes stored($url), $file, 'the object';
};

for my $fault ( [ reset => 'body' ], [ reset => 'reply' ], [ flip => 'request' ] ) {
    subtest "the second cell meets: @$fault" => sub {
        my $url = fresh;
        $proxy->on( 'UploadPart', skip => 1, @$fault );

        my $reply = tus_patch( $node, $url, 0, $file );
        is $reply->status, 503, 'the PATCH can be retried';
        ok $reply->header('Retry-After'), 'and says when';
        resumes( $url, 5 * MiB );
    };
}

subtest 'a file of deferred length ends before a cell whose reply was lost' => sub {
    my $url = tus_create( $node, undef );
    is tus_patch( $node, $url, 0, substr $file, 0, 5 * MiB )->status, 204, 'the first cell';
    wait_until { sql_value( 'SELECT etag FROM upload.slots WHERE upload_id = $1', upload_row($url)->{id} ) }
    'its part';

    $proxy->on( qr/^(?:PutObject|UploadPart)$/, reset => 'reply' );
    is tus_patch( $node, $url, 5 * MiB, substr $file, 5 * MiB, 5 * MiB )->status, 503, 'the second';
    is tus_patch( $node, $url, 5 * MiB, '', 'Upload-Length' => 5 * MiB )->status, 204, 'the end';
    is_bytes stored($url), substr( $file, 0, 5 * MiB ), 'the object';
};

subtest 'a small file reaches the store, and the reply is lost' => sub {
    my $url = tus_create( $node, 100_000 );
    $proxy->on( 'PutObject', reset => 'reply' );

    is tus_patch( $node, $url, 0, 'x' x 100_000 )->status, 503, 'the PATCH can be retried';
    is tus_offset( $node, $url ),                          0,   'from the start';
    is tus_patch( $node, $url, 0, 'y' x 100_000 )->status, 204, 'with other bytes';
    is_bytes stored($url), 'y' x 100_000, 'which are the object';
};

subtest 'the full offset shows only with the object' => sub {
    my $url = fresh;

    # The other node bypasses the proxy, so it must neither claim the job nor take it over.
    $other->stop;
    sql( q{UPDATE upload.uploads SET lock_timeout = '1 minute' WHERE id = $1}, upload_row($url)->{id} );

    my $rule  = $proxy->on( 'CompleteMultipartUpload', stall => 'end' );
    my $patch = tus_start( $node->connect, $url, 0, length => length $file, with => $file );
    $rule->wait;
    $other->start;

    my $head = $other->connect->start( HEAD => $url =~ s{^\w+://[^/]+}{}r, headers => { 'Tus-Resumable' => '1.0.0' } );
    my $late = tus_start( $other->connect, $url, 0, length => 1 );
    ok !$_->readable(0.5), 'a request waits' for $head, $late, $patch;

    $rule->release;
    is_deeply [ map { $_->status . ' ' . $_->header('Upload-Offset') } map { $_->response } $head, $late, $patch ],
      [ map { "$_ " . length $file } 200, 409, 204 ], 'until Complete has answered';
};

subtest 'Complete fails' => sub {
    $other->stop;

    my $url = fresh;
    $proxy->on( 'CompleteMultipartUpload', times => 'all',
        answer => [ 200, ' <Error><Code>InternalError</Code></Error>' ] );

    is tus_patch( $node, $url, 0, $file )->status, 503, 'the last PATCH can be retried';
    is tus_offset( $node, $url ), 'status 423', 'a HEAD too, with no offset';

    $proxy->clear;
    is wait_until( sub { tus( $node, HEAD => $url )->header('Upload-Offset') }, 'the offset' ), length $file,
      'polling ends it';
    is_bytes stored($url), $file, 'the object';

    $other->start;
};

subtest 'the database is away' => sub {
    my $url = fresh;
    $link->stop;

    my $reply = tus( $node, HEAD => $url );
    is_deeply [ $reply->status, !!$reply->header('Retry-After') ], [ 423, 1 ], 'HEAD';
    is tus_patch( $node, $url, 0, 'x' )->status, 503, 'PATCH';

    $link->start;
    wait_until { tus( $node, HEAD => $url )->status == 200 } 'the database';

    $link->on( qr/commit_piece/, reset => 'reply' );
    is tus_patch( $node, $url, 0, substr $file, 0, 1000 )->status, 503, "a commit's reply is lost";
    resumes( $url, 1000 );
};

is_tidy 'nothing is left';

done_testing;
