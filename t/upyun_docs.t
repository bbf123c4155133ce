# The walk-through in the UPYUN page.
# needs: curl jq

use v5.36;

use Test::Upload;
use Test::Upload::Docs;

my $node = node( server => 'location / { upload_api upyun; }' );
my $ran  = walk_through( 'upyun.md', 'Walk-through', $node, UPLOAD_BUCKET => 'demo' );

is "$ran->{status} $ran->{err}", '0 ', 'every command succeeds';
like $ran->{out}, qr/\A\[0,0,1\]\n\[1,0,1\]\n\[1,1,1\]\n\{.*"content_length": 588895/s, 'the status and the result';
is_bytes store->get('demo/numbers.txt'), read_file('numbers.txt'), 'the object';

done_testing;
