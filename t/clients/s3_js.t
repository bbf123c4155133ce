# @aws-sdk/lib-storage, with its defaults.

use v5.36;

use Test::Upload;
use Test::Upload::S3Clients;

over_both js => sub ($t) {
    succeeds 'it runs', 'node', "$ENV{TEST_CLIENTS}/s3_js/transfer.mjs", @$t{qw(url bucket)}, $t->{files}->@*;
    came_back $t->{bucket};

    is_bytes store->get("$t->{bucket}/$_"), $t->{small}, $_ for qw(streamed presigned);
    like $t->{log}->(), qr/STREAMING-UNSIGNED-PAYLOAD-TRAILER/, 'it sent a trailer';
};

done_testing;
