# The current boto3, with its defaults.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::S3Clients;

over_both boto3 => sub ($t) {
    succeeds 'it runs', "$ENV{TEST_CLIENTS}/venv/bin/python", "$Bin/s3_boto.py", @$t{qw(url bucket)}, $t->{files}->@*;
    came_back $t->{bucket};

    is_bytes store->get("$t->{bucket}/copied"), $t->{large}, 'a copy in parts';
    is_bytes store->get("$t->{bucket}/$_"),     $t->{small}, "a part through a $_ URL" for qw(v2 v4);

    like $t->{log}->(), qr/STREAMING-UNSIGNED-PAYLOAD-TRAILER/, 'it sent trailers' if $t->{scheme} eq 'https';
};

done_testing;
