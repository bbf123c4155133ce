# needs: awscli

use v5.36;

use Test::Upload;
use Test::Upload::Docs;
use Test::Upload::S3;

my $ran = walk_through( 's3.md', 'Walk-through', node( server => S3 ), PATH => '/usr/bin:/bin', HOME => temp_dir );

is $ran->{status}, 0, "the page's commands run" or diag $ran->{err};
like $ran->{out}, qr/ 20000000 big\.bin$/m, 'the file is listed';
is_bytes store->get('notes/big.bin'), read_file('big.bin'), 'and stored';
like $ran->{out}, qr/^hello$/m, 'a presigned URL serves the other';

done_testing;
