# Work that meets an outage at its very end is not lost to it.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my $proxy    = store_proxy;
my $database = database_proxy(database);
my $node     = node(
    store    => $proxy,
    database => $database,
    server   => <<~'END' );
        upload_part_size 5m;
        location /      { upload_api figshare; }
        location /long/ { upload_api figshare; upload_lock_timeout 1h; }
        END

my $file = data( 5 * MiB + 100 * KiB );
my @objects;

sub arrives ($url) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $info = ended( $node, $url );
    is $info->{status}, 'COMPLETED', 'the upload is completed' or return;

    push @objects, object_key($info);
    is_bytes store->get( $objects[-1] ), $file, 'the object';
    return nothing_left 'and nothing else', @objects;
}

subtest 'a lock that an outage has kept from being released' => sub {
    my $url =
      v2( $node, POST => '/long/upload', json => { name => 'a.bin', size => length $file } )
      ->header('Location');

    $database->on( qr/commit_part/,      reset => 'request' );
    $database->on( qr/upload[.]release/, reset => 'request', times => 3 );

    is_refused put_part( $node, $url, 2, $file ), 503, 'database_unavailable', 'the part fails';
    wait_until { !info( $node, "$url/2" )->{locked} } 'the lock to go before its time';
    arrives put_parts( $node, $url, $file );
};

# Leaves an upload that has failed to finish for all of its lifetime.
sub overdue () {
    my $url = put_parts( $node, create( $node, size => length $file ), $file );

    wait_until {
        sql( <<~'END' )->@*;
            UPDATE upload.jobs SET failures = 100, run_at = now() + interval '1 hour'
             WHERE kind = 'finish' AND fence IS NULL AND failures > 0 RETURNING id
            END
    }
    'a failure';

    sql "UPDATE upload.uploads SET expires_at = now() WHERE state = 'finishing'";
    return $url;
}

subtest 'the store comes back after more than the lifetime' => sub {
    $proxy->on( 'CompleteMultipartUpload', answer => [ 403, '' ], times => 'all' );

    my $url = overdue;

    $proxy->clear;
    sql 'UPDATE upload.jobs SET run_at = now()';
    arrives $url;
};

subtest 'the store never completes the upload' => sub {
    $proxy->on( 'CompleteMultipartUpload', answer => [ 403, '' ], times => 'all' );

    my $url = overdue;

    sql 'UPDATE upload.jobs SET run_at = now()';
    is ended( $node, $url )->{abortReason}, 'internal-error', 'it is given up on';
    nothing_left 'and leaves nothing', @objects;
    $proxy->clear;
};

subtest 'a crash of the database undoes the plan' => sub {
    my $url  = put_parts( $node, create( $node, size => length $file ), $file, 2, 2 );
    my $copy = $proxy->on( 'UploadPartCopy', stall => 'reply' );

    put_parts $node, $url, $file, 1;
    $copy->wait(1);

    # The first slot has no range again, as if the second had been a stream's.
    sql 'UPDATE upload.slots SET start = NULL, size = NULL WHERE number = 1';
    sql "UPDATE upload.jobs SET args = args - 'planned'";

    $proxy->forget;
    $copy->release;

    arrives $url;
    is scalar $proxy->calls('CompleteMultipartUpload')->@*, 1, 'only the whole file was asked for';
};

subtest 'a name that the store could not put into XML' => sub {
    my $url = create( $node, name => "a\x{ffff}", size => length $file );

    arrives put_parts( $node, $url, $file );
};

subtest 'more is due for pruning than one statement has time for' => sub {
    create( $node, size => 0 ) for 1 .. 20;
    wait_until { !sql_value 'SELECT count(*) FROM upload.jobs' } 'the jobs';
    $node->stop;

    sql <<~'END';
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(0.25); RETURN OLD; END'
        END
    sql 'CREATE TRIGGER dawdle BEFORE DELETE ON upload.uploads FOR EACH ROW EXECUTE FUNCTION dawdle()';
    sql 'UPDATE upload.uploads SET expires_at = now(), due_at = now()';

    node( database_options => 'timeout=2s' );
    ok wait_until( sub { !sql_value 'SELECT count(*) FROM upload.uploads' }, 'the pruning' ),
      'all of it goes';
};

done_testing;
