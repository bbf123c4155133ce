# The events of each protocol.

use v5.36;

use Compress::Zlib qw(crc32);
use Encode         qw(encode_utf8);
use MIME::Base64   qw(encode_base64);

use Test::Upload;
use Test::Upload::Events;
use Test::Upload::Figshare qw(create ended put_parts v2);
use Test::Upload::Scdi;
use Test::Upload::Tus   qw(TUS bearer metadata tus tus_create tus_patch);
use Test::Upload::Upyun qw(upyun);

my $app  = receiver;
my $node = node(
    http   => webhook( app => $app->url('/hook?from=upload') ) . 'upload_notify app;',
    server => SCDI . TUS . <<~'END' );
    location /         { upload_api figshare; upload_part_size 1k; }
    location /brief/   { upload_api figshare; upload_expires 1s; }
    location /quiet/   { upload_api figshare; upload_notify off; }
    location /keyless/ { upload_api figshare; upload_keys off; }
    END

my $upyun = node( http => $node->{http}, server => 'location / { upload_api upyun; }' );
my $s3    = node( http => $node->{http}, server => 'location / { upload_api s3; }' );

my $file = data(2500);
my $time = qr/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/;

# Asserts that just one event has come, signed, and with these fields.
sub is_event ( $type, $fields, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my @calls = delivered($app);
    my $event = @calls ? $calls[0]->json : {};

    is_deeply [ ( map { $_->header('webhook-signature') eq signature($_) } @calls ),
        $event->{type}, { $event->{data}->%{ keys %$fields } } ],
      [ 1, "upload.$type", $fields ], $name;

    return $calls[0];
}

# And that it points to an object with these bytes.
sub is_completed ( $bytes, $fields, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $call = is_event completed => { size => length $bytes, reason => undef, %$fields }, $name;
    my $key  = encode_utf8( $call->json->{data}{location}{key} );

    is_bytes store->get( substr $key, length( store->prefix ) + 1 ), $bytes, 'and its location has the bytes';
    return $call;
}

sub md5_of ($bytes) { return { md5 => md5_hex($bytes), etag => md5_hex($bytes) } }

sub signed ( $method, $key, %options ) {
    my ( $target, $headers ) = Test::Upload::Store::sign( $method, "/photos/$key",
        %options, id => 'alice', secret => secret('alice'), host => '127.0.0.1:' . $s3->port );

    return $s3->request( $method, $target, headers => $headers, body => $options{body} );
}

subtest Figshare => sub {
    my $name     = "a \"b\"+%\\\x{e9}\x{1f600}.bin";
    my $metadata = { note => "it's \"\x{e9}\"\n", tags => [ 1, 2 ] };
    my $url      = create( $node, name => $name, size => 2500, md5 => md5_hex($file), metadata => $metadata );
    my $info     = ended( $node, put_parts( $node, $url, $file ) );
    my $id       = sql_value('SELECT public_id FROM upload.uploads');
    my ($token)  = $url =~ /(\w+)$/;

    my $call = is_completed $file,
      {
        id        => $id,
        key_id    => 'alice',
        protocol  => 'figshare',
        bucket    => 'default',
        name      => $name,
        metadata  => $metadata,
        checksums => md5_of($file),
        location  => {
            storage => 'main',
            bucket  => store->bucket,
            key     => store->prefix . "/default/$id/$name",
            url     => $info->{storageLocation},
            etag    => $info->{storageETag},
        },
      },
      'every field';

    is join( ' ', $call->method, $call->target, $call->header('Content-Type') ), 'POST /hook?from=upload application/json',
      'the request';
    is $call->header('webhook-id'), $id =~ s/upl/evt/r, 'its id';
    like $_, $time, 'a time' for $call->json->{timestamp}, $call->json->{data}{created_at};
    unlike $call->body, qr/$token/, 'the token is not in it';

    ended( $node, create( $node, size => 0 ) );
    is_completed '', { metadata => {} }, 'an empty file';

    $url = create( $node, size => 10 );
    $node->request( DELETE => $url ) for 1, 2;
    is_event aborted => { size => 10, reason => 'request', error => undef, location => undef, checksums => undef },
      'an abort, made twice';

    ended( $node, put_parts( $node, create( $node, size => 2500, md5 => md5_hex('other') ), $file ) );
    is_event aborted => { reason => 'failure', error => 'file_checksum' }, 'a wrong MD5';

    v2( $node, POST => '/brief/upload', json => { name => 'late', size => 10 } );
    $app->wait_calls;
    is_event aborted => { name => 'late', reason => 'expiry' }, 'an expiry';

    for my $where (qw(quiet keyless)) {
        ended( $node, v2( $node, POST => "/$where/upload", json => { name => $where, size => 0 } )->header('Location') );
    }
    is_completed '', { name => 'keyless', key_id => undef }, 'no key; and nothing where it is off';
};

subtest SCDI => sub {
    my $scdi = scdi($node);

    $scdi->stage( 'in/parts', 'abc', 'def' );
    $scdi->complete( 'in/parts', combined_etag( 'abc', 'def' ) ) for 1, 2;
    is_completed 'abcdef', { protocol => 'scdi', bucket => 'docs', name => 'in/parts' }, 'parts, completed twice';

    $scdi->put( 'empty', '', 'Content-Type' => 'text/plain' );
    is_completed '', { checksums => md5_of(''), content_type => 'text/plain' }, 'an empty file';

    $scdi->create('again') for 1, 2;
    is_event aborted => { name => 'again', size => undef, reason => 'request' }, 'an upload that is superseded';
};

subtest UPYUN => sub {
    my $upload = upyun( $upyun, path => '/a/b.txt', bytes => $file )->fill;

    $upload->merge for 1, 2;
    is_completed $file, { protocol => 'upyun', bucket => 'demo', name => 'a/b.txt', checksums => md5_of($file) },
      'blocks, merged twice';

    upyun( $upyun, blocks => [''] )->fill->merge;
    is_completed '', { protocol => 'upyun' }, 'an empty file';
};

subtest tus => sub {
    my $url = tus_create( $node, 2500, metadata( filename => 'n.txt', album => 'summer' ) );

    tus_patch( $node, $url, $_, substr $file, $_, 1250 ) for 0, 1250;
    is_completed $file,
      { protocol => 'tus', bucket => 'inbox', name => 'n.txt', metadata => { filename => 'n.txt', album => 'summer' } },
      'two requests';

    tus_create( $node, 0 );
    is_completed '', { protocol => 'tus' }, 'an empty file';

    my @partials = map { tus_create( $node, 3, 'Upload-Concat' => 'partial' ) } 1, 2;

    tus_patch( $node, $_, 0, 'abc' ) for @partials;
    tus( $node, POST => '/files/', bearer, 'Upload-Concat' => "final;@partials" );
    is_completed 'abcabc', { protocol => 'tus' }, 'a concatenation, but not its partials';

    tus( $node, DELETE => tus_create( $node, 10 ) );
    is_event aborted => { protocol => 'tus', reason => 'request' }, 'termination';
};

subtest S3 => sub {
    my $crc = encode_base64( pack( 'N', crc32($file) ), '' );

    signed( PUT => 'one', body => $file, headers => { 'x-amz-checksum-crc32' => $crc, 'x-amz-meta-album' => 'summer' } );
    is_completed $file,
      { protocol => 's3', metadata => { album => 'summer' }, checksums => { md5_of($file)->%*, crc32 => $crc } },
      'PutObject with a checksum';

    signed( PUT => 'empty', body => '' );
    is_completed '', { name => 'empty' }, 'an empty file';

    my ( $kept, $dropped ) = map { signed( POST => $_, query => { uploads => '' } )->xml('UploadId') } qw(kept dropped);
    my $part = '<Part><PartNumber>1</PartNumber><ETag>' . md5_hex($file) . '</ETag></Part>';

    signed( PUT => 'kept', query => { uploadId => $kept, partNumber => 1 }, body => $file );
    signed( POST => 'kept', query => { uploadId => $kept }, body => "<CompleteMultipartUpload>$part</CompleteMultipartUpload>" )
      for 1, 2;
    is_completed $file, { checksums => { md5 => undef, etag => combined_etag($file) } }, 'multipart, completed twice';

    signed( DELETE => 'dropped', query => { uploadId => $dropped } );
    is_event aborted => { name => 'dropped', reason => 'request' }, 'an abort';
};

done_testing;
