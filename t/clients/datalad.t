# DataLad's Figshare client, unchanged but for its URL.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

use Test::Upload::Util qw(setting);

my $node  = node( workers => 2, server => 'location / { upload_api figshare; }' );
my %files = ( 'dataset.zip' => data(23_561_500), 'read me.txt' => 'hello', 'empty' => '' );
my @names = sort keys %files;

my $result = run(
    'env', 'HOME=' . temp_dir('home'),
    '/usr/bin/python3', setting('TEST_ROOT') . '/t/clients/datalad_upload.py',
    $node->url('/v2'), secret, map { write_file( $_, $files{$_} ) } @names
);

is $result->{status}, 0, 'it runs' or diag $result->{err};

my $said = decode_json( ( split /\n/, $result->{out} )[-1] );

is $said->{article}{title}, 'A dataset', 'it has made an article';
is_deeply $said->{ids}, [ $said->{article}{id} ], 'and finds it in the list';

for my $record ( v2( $node, GET => $said->{article}{url} )->json->{files}->@* ) {
    my $name  = shift @names;
    my $bytes = $files{$name};

    is_deeply [ $record->@{qw(name status computed_md5)} ], [ $name, 'available', md5_hex($bytes) ],
      "$name: the record";
    is_bytes stored( $node, $record->{upload_url} ), $bytes, "$name: the object";
    is_bytes v2( $node, GET => shift( $said->{files}->@* )->{download_url} )->body, $bytes,
      "$name: the URL that DataLad would register";
}

is_deeply \@names, [], 'every file has a record';

done_testing;
