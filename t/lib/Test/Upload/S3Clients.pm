package Test::Upload::S3Clients;

# What the tests of real S3 clients share: a node, three files, and the checks.

use v5.36;

use Exporter qw(import);

use Test::Upload;
use Test::Upload::S3;

our @EXPORT = qw(over_both succeeds came_back);

my @names = ( 'empty', "small +\xc3\xa9.txt", 'large' );
my %files = map { $names[$_] => data( ( 0, 70_000, 100 * MiB )[$_], $_ ) } keys @names;

mkdir temp_dir . '/in';
my @paths = map { write_file( "in/$_", $files{$_} ) } @names;

my $node = node(
    http   => 'log_format s3 "$scheme $status $upload_error $http_x_amz_content_sha256";',
    server => 'access_log s3.log s3;' . S3
);

sub succeeds ( $name, @command ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $ran = run(@command);
    is $ran->{status}, 0, $name or diag $ran->{out}, $ran->{err};
    return $ran->{out};
}

# Each file is in the store, and its download is in the folder, or is FILE.BUCKET.
sub came_back ( $bucket, $folder = undef ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    for my $name (@names) {
        my $download = $folder ? "$folder/$name" : temp_dir . "/in/$name.$bucket";

        is_bytes store->get("$bucket/$name"), $files{$name}, "$name is stored";
        is_bytes read_file($download),        $files{$name}, 'and comes back';

        unlink $download;
    }
    return;
}

# Runs the code for HTTP and for HTTPS, with nothing of the user's own settings.
# It gets { url, bucket, scheme, files, small, large, log }.
sub over_both ( $client, $code ) {
    my ($certificate) = certificate;

    local %ENV = (
        ( map { $_ => $ENV{$_} } grep { !/^(?:AWS|RCLONE|S3CMD)_|_proxy$/i } keys %ENV ),
        ( map { $_ => $certificate } qw(AWS_CA_BUNDLE SSL_CERT_FILE NODE_EXTRA_CA_CERTS) ),
        HOME                      => temp_dir,
        XDG_CONFIG_HOME           => temp_dir,
        LC_ALL                    => 'C.UTF-8',
        AWS_ACCESS_KEY_ID         => 'alice',
        AWS_SECRET_ACCESS_KEY     => secret,
        AWS_REGION                => 'us-east-1',
        AWS_DEFAULT_REGION        => 'us-east-1',
        AWS_EC2_METADATA_DISABLED => 'true',
    );

    for my $scheme (qw(http https)) {
        subtest "$client over $scheme" => sub {
            my $before = length $node->log('s3.log');
            my $log    = sub { substr $node->log('s3.log'), $before };

            $code->(
                {   url    => $scheme eq 'http' ? $node->url('') : $node->tls_url(''),
                    bucket => "$client-$scheme",
                    scheme => $scheme,
                    files  => \@paths,
                    small  => $files{ $names[1] },
                    large  => $files{large},
                    log    => $log,
                }
            );

            # a client's retry would hide a fault
            is_deeply [ grep { !/^$scheme (?:2\d\d|404 no_object) / } split /\n/, $log->() ], [], 'no request failed';
            is_tidy 'nothing is left over';
            store->empty;
        };
    }
    return;
}

1;
