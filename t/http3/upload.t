# Uploads over HTTP/3.  "./build.sh test" runs this where nginx has it.
# needs: ngtcp2-client

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;
use Test::Upload::S3 qw(s3);

my $node = node(
    h3     => 1,
    http   => q{log_format brief '$server_protocol $request_method $status';},
    server => <<~'END' );
        access_log brief.log brief;
        upload_part_size 5m;
        location /    { upload_api figshare; }
        location /s3/ { upload_api s3; }
        END

my $port = $node->tls_port;

# Returns the status and the body.
sub h3 ( $method, $url, $body = undef ) {
    my $dir = temp_dir('download');

    run(
        qw(gtlsclient --quiet --exit-on-all-streams-close), "--download=$dir", "--http-method=$method",
        defined $body ? '--data=' . write_file( 'body', $body ) : (),
        '127.0.0.1', $port, "https://127.0.0.1:$port" . $url =~ s{^https?://[^/]+}{}r
    );

    state $count = 0;
    $count++;

    my $status = wait_until { ( $node->log('brief.log') =~ m{^HTTP/3\S* \w+ (\d+)$}mg )[ $count - 1 ] } 'the log';
    return ( $status, join '', map { read_file($_) } glob "$dir/*" );
}

for my $size ( 1, 256 * KiB - 1, 256 * KiB + 1, 6 * MiB ) {
    my $bytes = data( $size, $size );
    my $url   = create( $node, size => $size, md5 => md5_hex $bytes );
    my @parts = unpack '(a' . 5 * MiB . ')*', $bytes;

    is_deeply [ h3( PUT => "$url/" . ( $_ + 1 ), $parts[$_] ) ], [ 200, '{"md5":"' . md5_hex( $parts[$_] ) . '"}' ],
      "a part of $size bytes"
      for keys @parts;
    is_bytes stored( $node, $url ), $bytes, 'stored';
}

my $url = create( $node, size => 10 );

is( ( h3( PUT => "$url/1", data(MiB) ) )[0], 400, 'a part of the wrong length' );
like decode_json( ( h3( GET => "$url/1" ) )[1] )->{uploadUrl}, qr{^https://127.0.0.1:$port/upload/},
  'URLs name the port';

my $bytes = data( 700 * KiB );
my $alice = s3( $node, auth => 'v4-url', port => $port, path => '/s3/photos/a.bin' );

is( ( h3( PUT => $alice->prepare( PUT => 'a.bin' )->{target}, $bytes ) )[0], 200, 'a presigned PutObject' );

# The client names its file after the URL, and a SigV4 URL is too long for that.
my $link = $alice->prepare( GET => 'a.bin', auth => 'v2-url' )->{target};
is_bytes( ( h3( GET => $link ) )[1], $bytes, 'and its download' );

done_testing;
