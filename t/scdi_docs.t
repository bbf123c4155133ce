# The walk-through in the SCDI page.
# needs: curl openssl

use v5.36;

use Test::Upload;
use Test::Upload::Docs;
use Test::Upload::Scdi;

my $ran = walk_through( 'scdi.md', 'Walk-through', node( server => SCDI ) );

is "$ran->{status} $ran->{err}", '0 ', 'every command succeeds';
like $ran->{out}, qr/^hell\n\[\{"name":"big\.bin".*"name":"hello\.txt"/m, 'the range and the list';
is_bytes store->get('notes/big.bin'), read_file('big.bin'), 'the large file is stored';
is_tidy 'nothing is staged';
is store->get('notes/hello.txt'), undef, 'the small file is deleted';

done_testing;
