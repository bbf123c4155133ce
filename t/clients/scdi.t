# pyscdi, with its defaults.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Scdi;

my $node = node( server => SCDI );

# From 3,000,000 bytes on, the client sends parts.
my @names = ( 'small.txt', "a b+\xc3\xa9.bin", 'exact', 'large' );
my %files = map { $names[$_] => data( ( 1000, 2_999_999, 3_000_000, 20 * MiB )[$_], $_ ) } keys @names;

local $ENV{NO_PROXY} = '127.0.0.1';

my $ran = run( "$ENV{TEST_CLIENTS}/venv/bin/python", "$Bin/scdi.py", $node->url('/api/v1/'), 'alice', secret(),
    map { write_file( $_, $files{$_} ) } @names );

is $ran->{status}, 0,  'the client ends well';
is $ran->{err},    '', 'and warns of nothing';

for my $name (@names) {
    is_bytes store->get("files/in/$name"), $files{$name}, "$name is stored";
    is_bytes read_file("$name.back"),      $files{$name}, 'and comes back';
}
is_bytes store->get('files/pieces'), $files{'small.txt'}, 'parts of 100 bytes';

my $seen = decode_json( $ran->{out} );

is delete( $seen->{info} )->{type}, 'OBJECT_STORE', 'the bucket';
is_deeply [ map { "$_->{name} $_->{status}" } delete( $seen->{objects} )->@* ],
  [ map { "$_ PACKED" } "in/a b+\x{e9}.bin", qw(in/exact in/large in/small.txt pieces) ], 'its objects';
is_deeply $seen,
  { missing => 404, stranger => 401, before => [qw(files spare)], drops => [ 409, 200 ], after => ['files'] },
  'errors, and the list of buckets';

is_tidy 'nothing is left in the store';

done_testing;
