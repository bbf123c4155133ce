# UPYUN's Python SDK, at the last version that has this protocol.

use v5.36;
use utf8;

use Encode qw(encode_utf8);

use Test::Upload;
use Test::Upload::Upyun;

my $app   = receiver;
my $proxy = store_proxy;
my $node  = node(
    workers => 2,
    store   => $proxy,
    server  => <<~"END",
        types { text/plain txt; }
        location / { upload_api upyun; upload_notify_allow ${\ $app->url }; }
        END
);

sub put ( $path, $bytes, %options ) {
    my $secret = delete $options{form_secret} // secret;
    my $run    = run( "$ENV{TEST_CLIENTS}/venv/bin/python", 't/clients/upyun_put.py', $node->port, $secret,
        write_file( 'source', $bytes ), encode_utf8($path), encode_json( \%options ) );

    die "the SDK failed: $run->{err}\n" if $run->{status};
    return decode_json( $run->{out} );
}

for my $case (
    [ '/default.txt',    7 * MiB + 3 ],
    [ '/小 块+.txt',     MiB,          block_size => 100 * KiB ],
    [ '/large.txt',      11 * MiB,     block_size => 5 * MiB ],
    [ '/empty.txt',      0 ],
  )
{
    my ( $path, $size, %options ) = @$case;
    my $result = put( $path, data($size), %options );

    is_deeply [ @$result{qw(path mimetype file_size)} ], [ $path, 'text/plain', $size ], "$size bytes";
    is_bytes store->get( encode_utf8("demo$path") ), data($size), 'the object';
}

my $refused = put( '/refused.txt', 'x', form_secret => 'wrong' );
is $refused->{status}, 401, 'a wrong secret';
is $refused->{id}, $refused->{error}{id}, 'the SDK finds the request id';

is put( '/a.txt', 'x', 'allow-file-type' => 'jpg' )->{status}, 403, 'a limit';

put( '/told.txt', 'news', 'notify-url' => $app->url('/done') );
my $fields = fields_of( $app->wait_calls->[0]->body );
is delete $fields->{signature}, sign( $fields, secret ), 'a signed notification';

my $begun = upyun( $node, path => '/resumed.txt', bytes => data( 4 * MiB ), size => MiB );
$begun->init;
$begun->block($_) for 0, 2, 3;
$proxy->forget;

put( $begun->{path}, $begun->{bytes} );
is scalar $proxy->calls('PutObject')->@*, 1, 'a resumed upload sends the missing block only';
is_bytes store->get( $begun->object ), $begun->{bytes}, 'the object';

done_testing;
