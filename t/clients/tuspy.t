# tuspy, with checksums on.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Tus;

my $node = node( server => TUS . ' access_log sums.log sums;', http => 'log_format sums $http_upload_checksum;' );
my $file = data( 24 * MiB );
my $path = write_file( 'file', $file );

local $ENV{NO_PROXY} = '127.0.0.1';

for my $chunk ( MiB, 12 * MiB ) {
    my $ran = run( "$ENV{TEST_CLIENTS}/venv/bin/python", "$Bin/tuspy.py", $node->url('/files/'), secret(), $path, $chunk );

    is "$ran->{status} $ran->{err}", '0 ', "chunks of $chunk bytes" or next;
    is_bytes $node->request( GET => $ran->{out} )->body, $file, 'come back';
    is_bytes store->get( 'inbox/' . upload_row( $ran->{out} )->{public_id} . "/f\xc3\xa9.bin" ), $file, 'and are stored';
}

is scalar( () = $node->log('sums.log') =~ /^sha1 /mg ), 26, 'each had a checksum';

done_testing;
