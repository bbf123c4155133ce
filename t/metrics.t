# What "upload_status metrics" counts, and the operators' views.
# needs: prometheus

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;
use Test::Upload::Metrics;
use Test::Upload::Scdi;
use Test::Upload::Tus qw(TUS await_lock tus_create tus_offset tus_patch tus_start);

my ( $store, $database ) = ( store_proxy, database_proxy(database) );

my $node = node(
    workers  => 2,
    store    => $store,
    database => $database,
    server   => STATUS . SCDI . TUS . <<~'END' );
    location /       { upload_api figshare; upload_part_size 1k; }
    location /brief/ { upload_api figshare; upload_expires 1s; }
    END

sub is_accepted ($name) {
    my $page  = write_file( 'metrics.txt', $node->request( GET => '/metrics' )->body );
    my $check = run( 'sh', '-c', 'promtool check metrics < "$0"', $page );

    return is "$check->{status} $check->{out}$check->{err}", '0 ', "promtool accepts the page $name";
}

sub begin_part ($url) {
    my $client = $node->connect;

    $client->start( PUT => "$url/1" =~ s{^http://[^/]+}{}r, length => 1000, with => 'x' x 400 );
    return $client;
}

is $node->request( GET => '/metrics' )->header('Content-Type'), 'text/plain; version=0.0.4; charset=utf-8', 'the type';
is $node->request( POST => '/metrics' )->status,                405,                                        'it takes no POST';
is_accepted 'of an idle node';

my $file = data(2500);
my $done = put_parts( $node, create( $node, size => 2500, md5 => md5_hex($file) ), $file );

ended( $node, $done );
is put_part( $node, $done, 1, $file )->status, 200, 'a replay, which stores nothing';

are_metrics $node,
  {
    'uploads_started_total figshare'   => 1,
    'uploads_total figshare completed' => 1,
    'uploads_total scdi completed'     => 0,
    'parts_total figshare stored'      => 3,
    'parts_total figshare failed'      => 0,
    'bytes_total figshare stored'      => 2500,
    'uploads_in_flight figshare'       => 0,
  },
  'an upload is counted once, with its parts';

my $open   = create( $node, name => 'open.bin', size => 1000 );
my $client = begin_part($open);

are_metrics $node, { 'uploads_in_flight figshare' => 1, 'uploads_unfinished figshare open' => 1 }, 'a part in flight';

is_deeply sql('SELECT protocol, key_id, bucket, name, state, size, bytes_done, locks FROM upload.in_progress'),
  [ { qw(protocol figshare key_id alice bucket default name open.bin state open size 1000 bytes_done 0 locks 1) } ],
  'the view shows it';

is put_part( $node, $open, 1, $file )->status, 409, 'a second writer';
$client->reset;

are_metrics $node,
  {
    'lock_conflicts_total figshare' => 1,
    'errors_total figshare locked'  => 1,
    'uploads_in_flight figshare'    => 0,
    'parts_total figshare failed'   => 1,
    'bytes_total figshare failed'   => 400,
  },
  'the conflict, and the part that was cut off';

$node->request( DELETE => $open );
ended( $node, put_parts( $node, create( $node, size => $_, md5 => md5_hex('other') ), $file ) ) for 1000, 2500;
v2( $node, POST => '/brief/upload', json => { name => 'late', size => 10 } );

are_metrics $node,
  {
    'uploads_total figshare aborted'        => 1,
    'uploads_total figshare failed'         => 2,
    'checksum_failures_total figshare file' => 2,
    'uploads_total figshare expired'        => 1,
  },
  'an abort, wrong MD5s and an expiry';

my $stream = tus_create( $node, 2500 );

$client = $node->connect;
tus_start( $client, $stream, 0, length => 2500, with => substr $file, 0, 400 );
await_lock($stream);
are_metrics $node, { 'uploads_in_flight tus' => 1 }, 'a stream in flight';

my $offset = tus_offset( $node, $stream );
tus_patch( $node, $stream, $offset, substr $file, $offset );

are_metrics $node,
  { 'lock_conflicts_total tus' => 1, 'bytes_total tus stored' => 2500, 'uploads_total tus completed' => 1, 'uploads_in_flight tus' => 0 },
  'which a newcomer takes over';

my $scdi = scdi($node);

$scdi->create('twice') for 1, 2;
$scdi->put( 'wrong', 'abc', 'Content-MD5' => md5_hex('abd') );

$store->on( CreateMultipartUpload => refuse => [403], times => 'all' );
is v2( $node, POST => '/brief/upload', json => { name => 'big', size => 30 * MiB } )->status, 503, 'a refusing store';
$store->clear;

my %totals = (
    'uploads_started_total scdi'              => 3,
    'uploads_total scdi aborted'              => 1,
    'uploads_total scdi failed'               => 1,
    'checksum_failures_total scdi part'       => 1,
    'uploads_started_total figshare'          => 6,
    'uploads_total figshare failed'           => 3,
    'errors_total figshare store_unavailable' => 1,
);

are_metrics $node, \%totals, 'uploads that are superseded, fail with their request, or never begin';

my $seen = metrics($node);

for my $of (qw(store database)) {
    cmp_ok $seen->{"${of}_duration_seconds_count"}, '>', 10, "calls to the $of are counted";
    cmp_ok $seen->{"${of}_duration_seconds_sum"},   '>', 0,  'and timed';
    is $seen->{"${of}_duration_seconds_bucket +Inf"}, $seen->{"${of}_duration_seconds_count"}, 'in buckets';
}
cmp_ok $seen->{store_failures_total}, '>', 0, "the store's failures";

sql(<<~'END');
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE serialization_failure; END';
    CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON upload.uploads INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.name = 'undone') EXECUTE FUNCTION refuse()
    END
is $scdi->create('undone')->status, 503, 'a commit that fails';
are_metrics $node, \%totals, 'counts nothing';

$node->reload;
are_metrics $node, \%totals, 'the counters outlive a reload';

for my $old ( 0, 1 ) {
    $client = begin_part( create( $node, size => 1000 ) );
    are_metrics $node, { 'uploads_in_flight figshare' => 1 }, 'a part in flight';

    my @workers = $node->workers;

    $node->reload if $old;
    are_metrics $node, { 'uploads_in_flight figshare' => 1 }, 'is still there';

    $node->kill_workers(@workers);
    are_metrics $node, { 'uploads_in_flight figshare' => 0 }, 'until its ' . ( $old ? 'old ' : '' ) . 'worker dies';
}

sql(<<~'END');
    INSERT INTO upload.jobs (kind, target, ttl, created_at, run_at, given_up_at, failures)
    VALUES ('event', 'webhook:gone', '1s', now() - interval '1 hour', now(), NULL, 0),
           ('event', 'webhook:gone', '1s', now(), now() + interval '1 hour', NULL, 1),
           ('event', 'webhook:gone', '1s', now() - interval '1 day', NULL, now(), 11)
    END

are_metrics $node, { 'jobs event running' => 0, map { ( "jobs event $_" => 1 ) } qw(due waiting given_up) }, 'the backlog';
is int( metrics($node)->{'job_age_seconds event'} / 3600 ), 1, 'its age leaves out what is given up on';
is metrics($node)->{'job_age_seconds delete'},              0, 'and is 0 without a job';

is_deeply [ map { $_->{state} } sql(q{SELECT state FROM upload.failed_jobs WHERE kind = 'event' ORDER BY id})->@* ],
  [qw(waiting given_up)], 'the view of failed jobs';

is_accepted 'of a node that has worked';

$database->stop;
are_metrics $node, { database_up => 0, 'uploads_started_total scdi' => 3 }, 'counters need no database';
is_accepted 'without the database';

done_testing;
