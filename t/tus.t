# tus 1.0: versions, creation, metadata, offsets, downloads and termination.

use v5.36;

use HTTP::Date qw(str2time);

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $node = node( server => TUS . <<~'END' );
    location /small/ { upload_api tus; upload_bucket bob; upload_max_size 100; upload_cors https://app.test; }
    location /open    { upload_api tus; upload_bucket open; upload_keys off; }
    location /brief/ { upload_api tus; upload_bucket inbox; upload_expires 1h; }
    location /proxied/ { upload_api tus; upload_base_url https://front.test:8443/up/files; }
    location /figshare/ { upload_api figshare; upload_bucket inbox; }
    END

my @with_body = ( 'Content-Type' => 'application/offset+octet-stream' );

subtest 'versions and methods' => sub {
    my $reply = $node->request( OPTIONS => '/small/' );
    is $reply->status, 204, 'OPTIONS needs neither a version nor a key';
    is_deeply [ map { $reply->header("Tus-$_") } qw(Version Max-Size Checksum-Algorithm Extension) ],
      [ '1.0.0', 100, 'md5,sha1,sha256,crc32',
        'creation,creation-with-upload,creation-defer-length,expiration,checksum,termination,concatenation' ],
      'and lists what there is';

    for my $version ( undef, '0.2.2' ) {
        $reply = tus_post( $node, 1, 'Tus-Resumable' => $version );
        is_deeply [ $reply->status, map { $reply->header("Tus-$_") } qw(Version Resumable) ],
          [ 412, '1.0.0', '1.0.0' ], 'version ' . ( $version // 'missing' );
    }

    my $url = tus_create( $node, 2 );
    is tus( $node, GET => '/files/' )->header('Allow'), 'POST, OPTIONS', 'the location takes POST';
    is tus( $node, $_  => $url )->status, 405, "$_ on an upload" for qw(PUT POST);
    is tus( $node, HEAD => "/files/$_" )->status, 404, "HEAD /files/$_" for 'f' x 32, 'x', '%ff', 'a/b';

    is tus( $node, POST => $url, 'X-HTTP-Method-Override' => 'PATCH', @with_body, 'Upload-Offset' => 0, body => 'a' )
      ->status, 204, 'a POST as PATCH';
    is tus( $node, POST => $url, 'X-HTTP-Method-Override' => 'HEAD' )->header('Upload-Offset'), 1, 'as HEAD';
    is tus( $node, HEAD => $url, 'X-HTTP-Method-Override' => 'DELETE' )->status, 200, 'a HEAD stays one';
    is tus( $node, POST => $url, 'X-HTTP-Method-Override' => 'DELETE' )->status, 204, 'a POST as DELETE';
};

subtest 'creation is refused' => sub {
    my $before = sql_value('SELECT count(*) FROM upload.uploads');

    for (
        [ 401, 'no key',              1,     Authorization => undef ],
        [ 401, 'a wrong key',         1,     Authorization => 'Bearer nonsense' ],
        [ 403, "another's bucket",    1,     bearer('bob') ],
        [ 400, 'no length',           undef, 'Upload-Defer-Length' => undef ],
        [ 400, 'both kinds of length', 1,    'Upload-Defer-Length' => 1 ],
        [ 400, 'deferred with 2',     undef, 'Upload-Defer-Length' => 2 ],
        ( map { [ 400, "length $_", $_ ] } -1, '1.5', '+1', '9' x 30 ),
        [ 413, 'over upload_max_size', 101, path => '/small/' ],
        [ 413, 'over any store',       1 << 62 ],
        [ 413, 'a body over the length', 1, @with_body, body => 'ab' ],
        [ 415, 'a body of another type', 2, body => 'ab' ],
        [ 400, 'metadata not in base64', 1, 'Upload-Metadata' => 'a !!!!' ],
        [ 400, 'a repeated key',         1, metadata( a => 1, a => 2 ) ],
        [ 400, 'a key not in UTF-8',     1, metadata( "\xff" => 1 ) ],
        [ 400, 'too many keys',          1, metadata( map { ( "k$_" => 1 ) } 1 .. 65 ) ],
        [ 400, 'an md5 that is none',    1, metadata( md5      => 'abc' ) ],
        [ 400, 'a name not in UTF-8',    1, metadata( filename => "\xff" ) ],
        [ 400, 'a type with a line end', 1, metadata( filetype => "a\r\nb: c" ) ],
      )
    {
        my ( $status, $name, @request ) = @$_;
        my $reply = tus_post( $node, @request );
        is_deeply [ $reply->status, $reply->header('Tus-Resumable'), !!$reply->header('X-Upload-Error') ],
          [ $status, '1.0.0', 1 ], $name;
    }

    is sql_value('SELECT count(*) FROM upload.uploads'), $before, 'and nothing is recorded';
};

subtest 'an upload, step by step' => sub {
    my $name     = "\xe5\xa0\xb1\xe5\x91\x8a a+b#?%20&.txt";
    my @metadata = metadata( filename => $name, filetype => 'text/csv', flag => '', raw => "\0\xff", note => 'hi' );
    my $reply    = tus_post( $node, 10, @metadata );
    my $url      = $reply->header('Location');

    like $url, qr{^\Q${\ $node->url('/files/') }\E[0-9a-f]{32}$}, 'an absolute URL';
    cmp_ok str2time( $reply->header('Upload-Expires') ), '>', time + 80_000, 'with a day to live';

    $reply = tus( $node, HEAD => $url );
    is_deeply [ $reply->status, map { $reply->header($_) } qw(Upload-Offset Upload-Length Upload-Metadata Cache-Control) ],
      [ 200, 0, 10, $metadata[1], 'no-store' ], 'HEAD';

    is tus_patch( $node, $url, 0, 'x', 'Content-Type' => 'text/plain' )->status, 415, 'a wrong type';
    is tus_patch( $node, $url, $_, 'x' )->status, 400, 'offset ' . ( $_ // 'missing' ) for undef, -1, 'x';
    is tus_patch( $node, $url, 0, 'x' x 11 )->status,                   413, 'too many bytes';
    is tus_patch( $node, $url, 0, 'x', 'Upload-Length' => 11 )->status, 400, 'another length';
    is tus_patch( $node, $url, ~0 >> 1, 'x' )->status, 413, 'the largest offset';

    $reply = tus_patch( $node, $url, 0, '0123' );
    is_deeply [ $reply->status, $reply->header('Upload-Offset') ], [ 204, 4 ], 'the first bytes';
    ok $reply->header('Upload-Expires'), 'with the expiry';

    for my $offset ( 0, 5 ) {
        $reply = tus_patch( $node, $url, $offset, 'x' );
        is_deeply [ $reply->status, $reply->header('Upload-Offset') ], [ 409, 4 ], "offset $offset";
    }

    $reply = tus_patch( $node, $url, 4, 'x' x 7 );
    cmp_ok str2time( $reply->header('Upload-Expires') ), '>', time + 80_000, 'a refusal has the expiry too';

    is tus_patch( $node, $url, 4, '' )->header('Upload-Offset'), 4, 'no bytes';
    is tus_patch( $node, $url, 4, 'x' x 7, chunked => 1 )->status, 413, 'too many bytes, chunked';
    is $node->request( GET => $url )->status, 404, 'no download yet';
    is tus_patch( $node, $url, 4, '456789' )->header('Upload-Offset'), 10, 'the rest';

    my $key  = 'inbox/' . upload_row($url)->{public_id} . "/$name";
    my $head = store->head($key);
    is store->get($key), '0123456789', 'the object';
    is_deeply [ map { $head->header($_) } qw(Content-Type x-amz-meta-note) ], [qw(text/csv hi)], 'its type and metadata';

    $reply = $node->request( GET => $url );
    is_deeply [ $reply->body, $reply->header('Content-Type') ], [ '0123456789', 'text/csv' ], 'GET';
    like $reply->header('Content-Disposition'), qr/^attachment.*%E5%A0%B1/, 'under its name';
    is $node->request( GET => $url, headers => { Range => 'bytes=2-3' } )->body, '23', 'a range';

    is tus_offset( $node, $url ), 10, 'the full offset';
    is tus_patch( $node, $url, 10, '' )->status, 204, 'nothing more';
    is tus_patch( $node, $url, 10, 'x', chunked => $_ )->status, 413, 'something more' for 0, 1;
    is tus_patch( $node, $url, 0, 'x' )->status, 409, 'other bytes';
    is store->get($key), '0123456789', 'the object stays';
};

subtest 'names are labels' => sub {
    for ( [ '../../x' => '__/__/x' ], [ "a\nb" => 'a_b' ], [ '' => 'upload' ] ) {
        my $url = tus_create( $node, 1, @with_body, body => 'x', metadata( filename => $_->[0] ) );
        like object_key($url), qr{^inbox/upl_\w{32}/\Q$_->[1]\E$}, $_->[1];
        is stored($url), 'x', 'is stored';
    }
};

subtest 'lengths' => sub {
    is stored( tus_create( $node, 0 ) ), '', 'an empty file exists at once';

    my $reply = tus_post( $node, 5, @with_body, body => 'abc' );
    is_deeply [ $reply->status, $reply->header('Upload-Offset') ], [ 201, 3 ], 'creation with bytes';

    for ( [ 'abc', 'def' ], [ 'abc', '' ], [ '', '' ] ) {
        my ( $first, $last ) = @$_;
        my $url = tus_create( $node, undef );
        tus_patch( $node, $url, 0, $first );

        $reply = tus( $node, HEAD => $url );
        is_deeply [ map { scalar $reply->header("Upload-$_") } qw(Defer-Length Length) ], [ 1, undef ], 'deferred';
        is tus_patch( $node, $url, length $first, $last, 'Upload-Length' => length "$first$last" )->status, 204,
          "the length comes with '$last'";
        is stored($url), "$first$last", 'and ends it';
    }

    my $url = tus_create( $node, undef, path => '/small/' );
    is tus_patch( $node, $url, 0, 'x' x 101, chunked => $_ )->status, 413, 'a deferred upload has a limit' for 0, 1;
    is tus_patch( $node, $url, 0, 'abc', 'Upload-Length' => 101 )->status, 413, 'as has its length';
    is tus_patch( $node, $url, 0, 'abc' )->status, 204, 'some bytes';
    is tus_patch( $node, $url, 3, '', 'Upload-Length' => 2 )->status, 400, 'a length below the offset';
    is tus_patch( $node, $url, 3, '', 'Upload-Length' => 4 )->status, 204, 'one above it';
    is tus( $node, HEAD => $url )->header('Upload-Length'), 4, 'is kept';

    $url = tus_create( $node, undef );
    is tus_patch( $node, $url, 0, '', 'Upload-Length' => 50_001 * MiB )->status, 413, 'beyond 10,000 parts';
    is tus( $node, DELETE => $url )->status, 204, 'and ended';

    $url = tus_create( $node, 100_000 * MiB );
    is upload_row($url)->{cell_size}, 10 * MiB, 'parts grow to fit a length that is known';
};

subtest 'URLs' => sub {
    like tus_create( $node, 1, path => '/proxied/' ), qr{^https://front\.test:8443/up/files/\w{32}$}, 'upload_base_url';

    my $url = tus_create( $node, 1, path => '/open', Authorization => undef, tls => 1 );
    like $url, qr{^\Q${\ $node->tls_url('/open/') }\E\w{32}$}, 'keys off, TLS, and no slash';
    is http( HEAD => $url, headers => { 'Tus-Resumable' => '1.0.0' } )->status, 200, 'works as given';

    is $node->request( GET => '/figshare/upload/' . upload_row($url)->{token} )->status, 404,
      'a token is for one protocol';
};

subtest 'another origin' => sub {
    my @origin = ( Origin => 'https://app.test' );
    my $url    = tus_create( $node, 2, path => '/small/' );
    my %reply  = (
        preflight => $node->request( OPTIONS => $url, headers => { @origin,
                'Access-Control-Request-Method' => 'PATCH', 'Access-Control-Request-Headers' => 'upload-offset' } ),
        201 => tus_post( $node, 1,   path => '/small/', @origin ),
        413 => tus_post( $node, 101, path => '/small/', @origin ),
        409 => tus_patch( $node, $url, 1, 'x', @origin ),
    );

    is_deeply [ $reply{$_}->headers('Access-Control-Allow-Origin') ], ['https://app.test'], "one origin for $_"
      for sort keys %reply;
    like $reply{preflight}->header('Access-Control-Allow-Methods'), qr/PATCH/,          'the method';
    like $reply{preflight}->header('Access-Control-Allow-Headers'), qr/upload-offset/i, 'the header';
    like $reply{$_}->header('Access-Control-Expose-Headers'), qr/Location.*ETag.*Upload-Offset/, "$_ is readable"
      for 201, 409, 413;
};

subtest 'termination' => sub {
    my $url = tus_create( $node, 6 * MiB );
    tus_patch( $node, $url, 0, 'abc' );
    is tus( $node, DELETE => $url )->status, 204, 'an unfinished upload';
    is tus( $node, $_ => $url )->status, 404, "$_ after that" for qw(HEAD GET DELETE);
    is tus_patch( $node, $url, 3, 'x' )->status, 404, 'PATCH after that';

    $url = tus_create( $node, 1, @with_body, body => 'x' );
    is tus( $node, DELETE => $url, bearer('bob') )->status,                  403, "a finished one, with a stranger's key";
    is tus( $node, DELETE => $url, Authorization => 'Bearer wrong' )->status, 401, 'with a wrong key';
    is tus( $node, DELETE => $url )->status, 204, 'with its token alone';
    is tus( $node, $_ => $url, bearer )->status, 404, "revokes it for $_" for qw(HEAD GET DELETE);

    my $open = tus_create( $node, 1, path => '/open', @with_body, body => 'y' );
    is tus( $node, DELETE => $open, bearer )->status, 204, 'with keys off';

    my $removed = tus_create( $node, 1, @with_body, body => 'z' );
    is tus( $node, DELETE => $removed, bearer )->status, 204, 'with the key';
    wait_until { !defined stored($removed) } 'the object to go';
    is tus( $node, HEAD => $removed )->status, 404, 'and the URL';
    is_deeply [ stored($url), stored($open) ], [qw(x y)], 'the other two objects stay';
};

subtest 'expiry' => sub {
    my $url = tus_create( $node, 6 * MiB, path => '/brief/' );
    tus_patch( $node, $url, 0, 'abc' );
    sql( q{UPDATE upload.uploads SET expires_at = expires_at - interval '1 hour' WHERE id = $1}, upload_row($url)->{id} );

    my $status = wait_until { my $now = tus( $node, HEAD => $url )->status; $now != 200 && $now } 'the expiry';
    like $status, qr/^(?:410|404)$/, 'the upload is gone';
};

tus( $node, DELETE => "/files/$_->{token}" ) for sql(q{SELECT token FROM upload.uploads WHERE state = 'open'})->@*;
is_tidy 'nothing is left';

done_testing;
