# "upload_status health", and the directive's errors.

use v5.36;

use Test::Upload;
use Test::Upload::Metrics;

my ( $store, $spare, $database ) = ( store_proxy, store_proxy, database_proxy(database) );

my $node = node(
    store    => $store,
    database => $database,
    server   => STATUS,
    http     => sprintf( 'upload_storage spare %s/%s/%s credentials=%s;',
        $spare->url, store->bucket, store->prefix, store->credentials_file ),
);

sub becomes ( $expected, $name, %options ) {
    my $got;
    my $probe = sub {
        my $reply = $node->request( GET => '/health', %options );
        return $got = $reply->status . ' ' . $reply->body;
    };

    eval { wait_until { $probe->() eq $expected } $name } or diag $@;
    return is $got, $expected, $name;
}

becomes "200 ok\n", 'all is up';
becomes "200 ok\n", 'over HTTP/2', h2 => 1;

# Any one probe may find the store too slow.
for my $method (qw(HEAD OPTIONS)) {
    ok wait_until( sub { $node->request( $method => '/health' )->status == 200 }, $method ), "$method works too";
}
is $node->request( GET => '/health' )->header('Cache-Control'), 'no-store', 'no cache may keep it';

$spare->stop;
becomes qq{503 store "spare" is down\n}, 'a store that is away';
$spare->start;

$store->on( '*', answer => [ 403, '<Error><Code>InvalidAccessKeyId</Code></Error>' ], times => 'all' );
becomes qq{503 store "main" is down\n}, 'one that refuses the credentials';
$store->clear;

$database->stop;
becomes "503 database is down\n", 'the database';
$database->start;
becomes "200 ok\n", 'which comes back';

my $hung = $database->stall;
$store->on( '*', stall => 'head', times => 'all' );
becomes qq{503 database is down\nstore "main" is down\n}, 'two that hang, beside one that does not';

for my $client ( $node->connect, $node->h2 ) {
    $client->start( GET => '/health', end => 1 );
    $client->reset;
}

$hung->release;
$store->clear;
becomes "200 ok\n", 'all is up again, after clients that did not wait';

like config_error( server => 'location / { upload_status ready; }' ), qr/takes "metrics" or "health" in \S+:\d+/,
  'an unknown page';
like config_error( bare => 1, server => STATUS ), qr/add "upload_database" .* "upload_status" in \S+:\d+/, 'no database';
like config_error( server => "location / { $_ }" ), qr/needs a location without another/, $_
  for 'upload_api scdi; upload_status health;', 'upload_status health; upload_api scdi;';

done_testing;
