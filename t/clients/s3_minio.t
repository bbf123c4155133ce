# minio-go, which signs each chunk when it has no TLS.

use v5.36;

use Test::Upload;
use Test::Upload::S3Clients;

for my $trailer ( '', '-TRAILER' ) {
    local $ENV{TRAILERS} = $trailer;

    over_both lc "minio$trailer" => sub ($t) {
        succeeds 'it runs', "$ENV{TEST_CLIENTS}/bin/s3_minio", @$t{qw(url bucket)}, $t->{files}->@*;
        came_back $t->{bucket};

        like $t->{log}->(), qr/ 200 .* STREAMING-AWS4-HMAC-SHA256-PAYLOAD$trailer$/m, 'it sent signed chunks'
          if $t->{scheme} eq 'http';
    };
}

done_testing;
