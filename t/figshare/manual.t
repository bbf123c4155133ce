# Runs the shell examples of docs/figshare.md.
# needs: jq

use v5.36;

use Test::Upload;
use Test::Upload::Docs;

my $node  = node( server => 'location / { upload_api figshare; }' );
my $bytes = data( 10 * MiB + 100 );

write_file( 'data.bin', $bytes );

my $result = walk_through( 'figshare.md', 'With curl', $node );

is $result->{status}, 0, 'the examples run' or diag $result->{err};
like $result->{out}, qr/^COMPLETED$/m, 'the upload is completed';
like $result->{out}, qr/^available$/m, 'the file is available';

is_bytes read_file('copy.bin'), $bytes, 'the download';

my @keys = store->list('default/')->@*;
is scalar @keys, 2, 'each API has made an object';
is_bytes store->get($_), $bytes, 'with the bytes of the file' for @keys;

done_testing;
