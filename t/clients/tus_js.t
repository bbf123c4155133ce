# tus-js-client, with its defaults and with each option that changes its requests.
# It may not retry, so that no error goes unseen.

use v5.36;

use JSON::XS ();

use Test::Upload;
use Test::Upload::Tus;

my $node  = node( server => 'location /files/ { upload_api tus; upload_bucket inbox; }' );
my $yes   = JSON::XS::true;
my %files = ( large => data( 20 * MiB + 1 ), small => 'small', empty => '' );
my %paths = map { $_ => write_file( $_, $files{$_} ) } keys %files;
my @six   = ( chunkSize => 6 * MiB );

for (
    [ large => { POST => 1, PATCH => 1 } ],
    [ small => { POST => 1, PATCH => 1 } ],
    [ empty => { POST => 1 } ],
    [ large => { POST => 1, PATCH => 205 }, chunkSize => 100 * KiB ],
    [ large => { POST => 1, PATCH => 4 },   @six ],
    [ large => { POST => 1, PATCH => 4, HEAD => 1 }, @six, pauseAt => 6 * MiB ],
    [ large => { POST => 4, PATCH => 3 }, parallelUploads          => 3 ],
    [ large => { POST => 1, PATCH => 4 }, uploadLengthDeferred     => $yes, @six ],
    [ large => { POST => 1 },             uploadDataDuringCreation => $yes ],
    [ large => { POST => 1, PATCH => 3 }, uploadDataDuringCreation => $yes, @six ],
    [ large => { POST => 2 },             overridePatchMethod      => $yes ],
    map {
        (
            [ large => { POST => 1, PATCH => 1 }, protocol => $_ ],
            [ empty => { POST => 1 },             protocol => $_ ],
            [ large => { POST => 1 },             protocol => $_, uploadDataDuringCreation => $yes ],
            [ large => { POST => 1, PATCH => 4 }, protocol => $_, uploadLengthDeferred     => $yes, @six ],
            [ large => { POST => 1, PATCH => 4, HEAD => 1 }, protocol => $_, @six, pauseAt => 6 * MiB ],
        )
    } qw(ietf-draft-03 ietf-draft-05)
  )
{
    my ( $name, $methods, @options ) = @$_;
    my %settings = (
        endpoint => $node->url('/files/'),
        headers  => {bearer},
        metadata => { filename => "$name.bin", md5 => md5_hex( $files{$name} ) },
        @options
    );

    my $ran = run( 'node', "$ENV{TEST_CLIENTS}/tus_js/upload.cjs", $paths{$name}, encode_json( \%settings ) );
    is "$ran->{status} $ran->{err}", '0 ', "$name (@options)" or next;

    my $seen = decode_json( $ran->{out} );
    is_deeply $seen->{methods}, $methods, 'its requests';
    is_bytes stored( $seen->{url} ), $files{$name}, 'the object';
}

done_testing;
