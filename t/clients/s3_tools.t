# Debian's aws cli, s3cmd and rclone, with their defaults.

use v5.36;

use File::Basename qw(basename);

use Test::Upload;
use Test::Upload::S3Clients;

my ( $in, $out ) = map { temp_dir . "/$_" } qw(in out);

mkdir $out;

over_both 'aws-cp' => sub ($t) {
    my @aws = ( '/usr/bin/aws', '--endpoint-url', $t->{url}, 's3' );

    for my $file ( $t->{files}->@* ) {
        succeeds 'up',   @aws, cp => $file,                                  "s3://$t->{bucket}/";
        succeeds 'down', @aws, cp => "s3://$t->{bucket}/" . basename($file), "$out/";
    }
    came_back $t->{bucket}, $out;
};

over_both 'aws-sync' => sub ($t) {
    my @aws    = ( '/usr/bin/aws', '--endpoint-url', $t->{url}, 's3' );
    my $bucket = "s3://$t->{bucket}";

    succeeds 'up', @aws, sync => $in, $bucket;
    is succeeds( 'again', @aws, sync => $in, $bucket ), '', 'finds nothing to do';
    succeeds 'down', @aws, sync => $bucket, $out;
    came_back $t->{bucket}, $out;

    succeeds 'removed', @aws, rb => '--force', $bucket;
};

over_both s3cmd => sub ($t) {
    my $host   = $t->{url} =~ s{.*//}{}r;
    my $bucket = "s3://$t->{bucket}";
    my @s3cmd  = ( '/usr/bin/s3cmd', "--host=$host", "--host-bucket=$host",
        $t->{scheme} eq 'http' ? '--no-ssl' : "--ca-certs=$ENV{AWS_CA_BUNDLE}" );

    succeeds 'up', @s3cmd, put => $t->{files}->@*, "$bucket/";
    succeeds 'down', @s3cmd, get => '--recursive', "$bucket/", "$out/";
    came_back $t->{bucket}, $out;

    succeeds 'up with version 2', @s3cmd, '--signature-v2', put => $t->{files}[1], "$bucket/v2 +";
    is_bytes store->get("$t->{bucket}/v2 +"), $t->{small}, 'is stored';
    like succeeds( 'listed', @s3cmd, '--signature-v2', ls => $bucket ), qr{/v2 \+$}m, 'and listed';

    succeeds 'removed', @s3cmd, del => qw(--recursive --force), $bucket;
    is succeeds( 'listed', @s3cmd, ls => $bucket ), '', 'and gone';
};

over_both rclone => sub ($t) {
    my $config = write_file( 'rclone.conf', "[gateway]\ntype = s3\nprovider = Other\nenv_auth = true\nendpoint = $t->{url}\n" );
    my @rclone = ( '/usr/bin/rclone', "--config=$config" );
    my $bucket = "gateway:$t->{bucket}";

    # its SDK cannot load a bundle into its own transport; SSL_CERT_FILE serves
    delete local $ENV{AWS_CA_BUNDLE};

    succeeds 'up',      @rclone, copy  => $in,     $bucket;
    succeeds 'checked', @rclone, check => $in,     $bucket;
    succeeds 'down',    @rclone, copy  => $bucket, $out;
    came_back $t->{bucket}, $out;

    succeeds 'in parts, with the ETag checked', @rclone, qw(--s3-upload-cutoff=5M --s3-provider=Minio),
      copyto => "$in/large", "$bucket/parts";
    is_bytes store->get("$t->{bucket}/parts"), $t->{large}, 'is stored';
};

done_testing;
