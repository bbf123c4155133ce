# SCDI's calls and errors.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi;

my $node = node(
    keys => join( '', map { "$_->[0] " . secret( $_->[0] ) . " $_->[1]\n" }
          [ alice => '*' ], [ bob => 'bob,bob-*,docs' ], [ kiosk => 'docs apis=figshare' ] ),
    server => SCDI . <<'END',
        location /brief/api/v1/ { upload_api scdi; upload_expires 1h; }
        location /small/api/v1/ { upload_api scdi; upload_max_size 10; }
        location /open/api/v1/  { upload_api scdi; upload_keys off; upload_bucket public; }
        types { image/png png; }
END
);
my ( $alice, $bob ) = map { scdi( $node, user => $_ ) } qw(alice bob);

sub under ( $prefix, $method, $name, $query, $body = undef ) {
    return $node->request(
        $method => $prefix . $alice->path( $name, $query ),
        body    => $body,
        headers => $alice->headers( 'Content-MD5' => defined $body ? md5_hex($body) : undef )
    );
}

subtest 'a single-part upload' => sub {
    my $bytes = data(3_000_000);

    is_deeply $alice->put( 'a.png', $bytes )->json, { md5 => md5_hex($bytes), size => 3_000_000 }, 'the answer';
    is_bytes store->get('docs/a.png'), $bytes, 'the object';
    is store->head('docs/a.png')->header('Content-Type'), 'image/png', 'its type comes from its name';

    my $meta = $alice->call( GET => 'a.png', 'metadata' )->json;
    cmp_ok abs( delete( $meta->{$_} ) / 1000 - time ), '<', 600, "$_ is in milliseconds" for qw(created modified);
    is_deeply $meta, { name => 'a.png', status => 'PACKED', size => 3_000_000, md5 => md5_hex($bytes) }, 'metadata';

    is outcome( $alice->put( 'a.png', 'x', 'Content-MD5' => $_->[0] ) ), $_->[1], $_->[2]
      for [ md5_hex('y'), '400 SHA256Mismatched', 'a wrong MD5' ],
      [ undef, '400 InvalidRequest', 'no MD5' ], [ 'abc', '400 InvalidRequest', 'a malformed MD5' ];
    is_bytes $alice->get('a.png')->body, $bytes, 'the older object is untouched';

    is outcome( $alice->put( 'a.png', 'x', 'Content-MD5' => $_, 'Content-Type' => 'text/x-a' ) ), 200, "MD5 as $_"
      for content_md5('x'), uc md5_hex('x');
    is $alice->get('a.png')->header('Content-Type'), 'text/x-a', 'a declared type is kept';
};

subtest 'a multi-part upload' => sub {
    my @parts = map { data( 1000 * $_, $_ ) } 1 .. 3;

    like $alice->create( 'm', 'Content-Type' => 'text/csv' )->json->{uploadId}, qr/^[0-9a-f]{32}$/, 'an id';
    is $alice->part( m => $_, $parts[ $_ - 1 ] )->json->{md5}, md5_hex( $parts[ $_ - 1 ] ), "part $_" for 3, 1, 2;
    is outcome( $alice->get('m') ), '404 ObjectNotFound', 'no object before completion';
    is store->get('docs/m'), undef, 'nor in the store';

    my $meta = $alice->call( GET => 'm', 'partNumber=2&metadata' )->json;
    is_deeply [ @$meta{qw(name partNumber size md5)} ], [ 'm', 2, 2000, md5_hex( $parts[1] ) ], 'part metadata';

    is outcome( $alice->part( m => 2, 'bad', 'Content-MD5' => md5_hex('good') ) ), '400 SHA256Mismatched', 'a bad replacement';

    my $answer = { md5 => combined_etag(@parts), size => 6000 };
    is_deeply $alice->complete( m => combined_etag(@parts) )->json, $answer, 'complete';
    is_deeply $alice->complete('m')->json,                          $answer, 'and again';
    is outcome( $alice->complete( m => combined_etag('other') ) ), '400 SHA256Mismatched', 'but not with another ETag';
    is outcome( $alice->part( m => 4, 'late' ) ),                  '404 InvalidUploadId',  'no part after that';

    is_bytes store->get('docs/m'), join( '', @parts ), 'the object';
    is $alice->call( GET => 'm', 'metadata' )->json->{md5}, combined_etag(@parts), 'its ETag';
    is $alice->get('m')->header('Content-Type'),            'text/csv',            'its type';

    $alice->call( DELETE => 'm' );
    is_deeply $alice->complete('m')->json, $answer, 'a repeat after the object is deleted';
    is outcome( $alice->get('m') ), '404 ObjectNotFound', 'does not bring it back';
};

# The specification gives the parts' MD5s but not their bytes.
subtest "the specification's ETag" => sub {
    my @md5s = qw(9961bbe5d7c70a5f0e23d63bc7433b01 bfbd30c675df62d67f02d0efa72bc1ac 92589dcb2dd1bcc29ab1ee6b8eb7f6aa);

    $alice->stage( example => qw(a b c) );
    sql( q{UPDATE upload.parts SET md5 = decode($1, 'hex') FROM upload.uploads u
            WHERE upload_id = u.id AND u.name = 'example' AND number = $2}, $md5s[$_], $_ + 1 ) for 0 .. 2;

    like $alice->complete( example => md5_hex( join '', @md5s ) . '-3' )->json->{message},
      qr/\b1e2028574f9067f32990b8ac5cc8456c-3$/, 'is of the digests, not of their hex';

    $alice->stage( example => 'a' );
    is outcome( $alice->complete('example') ), 200, 'a new create drops the old parts';
    is store->get('docs/example'),             'a', 'and one part makes an object';
};

subtest 'what completion checks' => sub {
    $alice->put( c => 'older' );
    $alice->create('c');
    is outcome( $alice->complete('c') ), '400 InvalidPartNumber', 'no parts';

    $alice->part( c => $_->[0], $_->[1] ) for [ 1, 'one' ], [ 10_000, 'last' ], [ 5, 'five' ];
    my $etag = combined_etag(qw(one five last));

    is $alice->complete('c')->json->{message}, 'part 2 is missing', 'a gap, with no ETag';
    is outcome( $alice->complete( c => $_ ) ), '400 SHA256Mismatched', "the ETag '$_'"
      for combined_etag(qw(one last five)), $etag =~ s/3$/4/r, $etag =~ s/-3//r, md5_hex('onefivelast');
    is outcome( $alice->complete( c => $etag, 'Content-Length' => 12 ) ), '400 LengthMismatched', 'a wrong length';
    is $alice->get('c')->body, 'older', 'the older object is untouched';

    is outcome( $alice->complete( c => '"' . uc($etag) . '"', 'Content-Length' => 11 ) ), 200, 'gaps, with an ETag';
    is store->get('docs/c'), 'onefivelast', 'join in ascending order';
};

subtest 'complete with a Content-Length and no body' => sub {
    my @parts = map { data( MiB, $_ ) } 1, 2;
    $alice->stage( spec => @parts );

    my $c = $node->connect;
    $c->start( POST => $alice->path( spec => 'complete' ), length => 2 * MiB,
        headers => $alice->headers( 'Content-MD5' => combined_etag(@parts), Expect => '100-continue' ) );

    my $reply = $c->response;
    is_deeply [ $reply->status, $reply->interim, $reply->header('Connection') ], [ 200, [], 'close' ],
      'is answered without a wait for one, and ends the connection';
    is_bytes store->get('docs/spec'), join( '', @parts ), 'the object';
};

subtest 'replacing and deleting parts' => sub {
    $alice->stage( d => qw(a b c) );

    is outcome( $alice->part( d => 1, 'AA' ) ),                      200,                     'a replacement';
    is outcome( $alice->call( DELETE => d => 'partNumber=2' ) ),     200,                     'a deletion';
    is outcome( $alice->call( DELETE => d => 'partNumber=2' ) ),     '404 InvalidPartNumber', 'its repetition';
    is outcome( $alice->call( GET => d => 'partNumber=2&metadata' ) ), '404 InvalidPartNumber', 'its metadata';
    is outcome( $alice->complete( d => combined_etag(qw(AA c)) ) ),  200,                     'complete';
    is store->get('docs/d'),                                         'AAc',                   'the object';
};

subtest 'part numbers and upload ids' => sub {
    my $old = $alice->create('n')->json->{uploadId};
    my $id  = $alice->create('n')->json->{uploadId};

    is outcome( $alice->part( n => $_, 'x' ) ), '400 InvalidPartNumber', "number '$_'"
      for 0, 10_001, -1, '', '1x', '1.0', '9' x 30;

    is outcome( $alice->part( nothing => 1, 'x' ) ), '404 InvalidUploadId', 'a part with no create';
    is outcome( $alice->complete('nothing') ),       '404 InvalidUploadId', 'a complete with none';
    is outcome( $alice->call( $_, nothing => 'partNumber=1&metadata' ) ), '404 InvalidUploadId', "a part's $_"
      for qw(GET DELETE);

    is outcome( $alice->part( n => "1&uploadId=$_", 'x' ) ), '404 InvalidUploadId', "the id '$_'"
      for $old, 'nonsense', '';
    is outcome( $alice->call( POST => n => "complete&uploadId=$old" ) ), '404 InvalidUploadId', 'completing a dropped upload';
    is outcome( $alice->part( other => "1&uploadId=$id", 'x' ) ), '404 InvalidUploadId', "another object's id";
    is outcome( $bob->part( n => "1&uploadId=$id", 'x' ) ),       '404 InvalidUploadId', "another user's id";
    is outcome( $alice->part( n => "1&uploadId=$id", 'alice' ) ), 200,                   'the right id';

    $bob->stage( n => 'bob' );
    is outcome( $_->complete('n') ) . ' ' . store->get('docs/n'), "200 $_->{user}", "$_->{user}'s upload is apart"
      for $alice, $bob;

    is outcome( $alice->call( $_, n => "uploadId=$id" ) ), '400 InvalidPartNumber', "$_ with an id and no number"
      for qw(PUT DELETE);

    for my $query (qw(partnumber=1 a=b&part_number=1 UploadID=1 create complete metadata)) {
        is outcome( $alice->call( $_, n => $query, body => 'x', headers => { 'Content-MD5' => md5_hex('x') } ) ),
          '400 InvalidRequest', "$_ with ?$query" for qw(PUT DELETE);
    }
    is outcome( $alice->call( DELETE => nothing => 'department=3' ) ), '404 ObjectNotFound', 'other arguments are ignored';
    is $alice->get('n')->body, 'bob', 'leaves the object alone';
};

subtest 'expiry' => sub {
    under( '/brief', POST => e => 'create' );
    sql(q{UPDATE upload.uploads SET expires_at = expires_at - interval '1 hour' WHERE name = 'e'});

    is outcome( under( '/brief', GET => e => 'partNumber=1&metadata' ) ), '404 ExpiredUploadId', 'shows in metadata';
    is outcome( $alice->part( e => 1, 'x' ) ), '404 ExpiredUploadId', 'a part';
    is outcome( $alice->complete('e') ),       '404 ExpiredUploadId', 'a complete';
};

subtest 'upload_max_size' => sub {
    is outcome( under( '/small', PUT => big => undef, 'x' x 11 ) ), '413 TooLarge', 'a single part';

    under( '/small', POST => big => 'create' );
    is outcome( under( '/small', PUT => big => "partNumber=$_->[0]", 'x' x $_->[1] ) ), $_->[2], "part $_->[0]"
      for [ 1, 6, 200 ], [ 2, 5, '413 TooLarge' ], [ 2, 4, 200 ];
    is outcome( $alice->complete('big') ), 200, 'what fits completes';
};

subtest 'keys' => sub {
    my @calls = (
        [ PUT  => 'a.png' ], [ GET => 'a.png' ], [ DELETE => 'a.png' ], [ GET => 'a.png', 'metadata' ],
        [ POST => 'a.png', 'create' ], [ POST => 'a.png', 'complete' ],
        ( map { [ $_, 'a.png', 'partNumber=1&metadata' ] } qw(PUT GET DELETE) ),
        [ POST => '', 'create' ], [ GET => '', 'meta' ], [ GET => '', 'list' ], [ DELETE => '', 'delete' ],
    );

    for my $case (
        [ 'no key',             $alice, undef,            '401 Unauthenticated' ],
        [ 'a wrong key',        $alice, secret() . 'x',   '401 Unauthenticated' ],
        [ "another user's key", $alice, secret('bob'),    '403 PermissionDenied' ],
        [ 'a key for Figshare only', scdi( $node, user => 'kiosk' ), secret('kiosk'), '403 PermissionDenied' ],
        [ "another's bucket",   scdi( $node, user => 'bob', bucket => 'bobby' ), secret('bob'), '403 PermissionDenied' ],
        ( map { [ "the bucket '$_'", scdi( $node, bucket => $_ ), secret(), '404 InvalidBucket' ] }
            '.staging', 'a%20b', 'x' x 64 ),
      )
    {
        my ( $name, $client, $key, $expected ) = @$case;
        is_deeply [ map { outcome( $client->call( @$_[ 0 .. 2 ], headers => { APIKEY => $key } ) ) } @calls ],
          [ ($expected) x @calls ], $name;
    }

    is outcome( $node->request( GET => "/api/v1/$_->[0]", headers => { APIKEY => secret( $_->[1] ) } ) ),
      '403 PermissionDenied', "$_->[1] cannot list the buckets of $_->[0]" for [qw(alice bob)], [qw(kiosk kiosk)];

    scdi( $node, bucket => 'private' )->put( secret => 'hers' );
    like outcome( $node->request( GET => "/api/v1/bob/$_", headers => $bob->headers ) ), qr/^40[034] /, "the path $_"
      for qw(bob/../private/secret bob/%2e%2e/private/secret bob%2f..%2fprivate/secret /private/secret
      bob/../../alice/private/secret);

    my %md5 = ( body => 'x', headers => { 'Content-MD5' => md5_hex('x') } );
    is outcome( $node->request( PUT => '/open/api/v1/anyone/public/x', %md5 ) ), 200, 'with keys off, upload_bucket';
    is outcome( $node->request( PUT => '/open/api/v1/anyone/docs/x', %md5 ) ), '403 PermissionDenied', 'and no other';
    is_deeply [ map { $_->{name} } $node->request( GET => '/open/api/v1/anyone' )->json->@* ], ['public'], 'is listed';
};

subtest 'buckets' => sub {
    my $new   = scdi( $node, user => 'bob', bucket => 'bob-new' );
    my $names = sub { join ' ', map { $_->{name} } $node->request( GET => '/api/v1/bob', headers => $bob->headers )->json->@* };

    is $names->(), 'bob docs', 'those that the key names';
    is outcome( $new->call( POST => '', 'create', %$_ ) ), '400 InvalidRequest', 'a bad creation'
      for { json => { type => 'timeseries' } }, { json => { type => 1 } }, { body => '{' };
    is $new->call( POST => '', 'create', %$_ )->json->{type}, 'OBJECT_STORE', 'a creation'
      for { json => { type => 'object' } }, { json => { type => 'kws' } }, {};
    is $names->(), 'bob bob-new docs', 'and the created one';

    my $meta = $new->call( GET => '', 'meta' )->json;
    is $meta->{name}, 'bob-new', 'its record';
    cmp_ok abs( $meta->{created} / 1000 - time ), '<', 600, 'its time';
    is_deeply $new->call( GET => '', 'list' )->json, [], 'it is empty';

    $new->put( $_, $_ ) for qw(b/c a);
    is_deeply $new->call( GET => '', 'list' )->json, [ map { $new->call( GET => $_, 'metadata' )->json } qw(a b/c) ], 'its objects';
    is outcome( $new->call( DELETE => '', 'delete' ) ), '409 BucketNotEmpty', 'it cannot go yet';

    is outcome( $new->call( DELETE => $_ ) ), 200, "deleting $_" for qw(a b/c);
    is outcome( $new->call( $_ => 'a' ) ), '404 ObjectNotFound', "$_ of what is deleted" for qw(GET DELETE);
    wait_until { !store->list('bob-new/')->@* } 'the store to drop them';

    $new->stage( late => 'x' );
    is outcome( $new->call( DELETE => '', 'delete' ) ), 200,        'now it can';
    is $names->(),                                      'bob docs', 'and is not listed';
    $new->complete('late');
    is $names->(), 'bob bob-new docs', 'until an upload ends in it';
};

subtest 'a list of many pages' => sub {
    sql(q{INSERT INTO upload.objects (storage, bucket, path, public_id, key_id, size, etag)
          SELECT 'main', 'many', to_char(n, 'FM0000') || repeat('"', n % 900), '', '', 0, '' FROM generate_series(1, 3000) n});

    for my $h2 ( 0, 1 ) {
        my $list = scdi( $node, bucket => 'many', h2 => $h2 )->call( GET => '', 'list' )->json;
        is_bytes join( ' ', map { $_->{name} } @$list ),
          join( ' ', map { sprintf( '%04d', $_ ) . '"' x ( $_ % 900 ) } 1 .. 3000 ), "is whole (h2=$h2)";
    }
    is scdi( $node, bucket => 'many' )->call( HEAD => '', 'list' )->status, 200, 'HEAD';
};

subtest 'requests that name no operation' => sub {
    is outcome( $alice->call(@$_) ), '400 InvalidRequest', "@$_"
      for [ POST => 'a.png' ], [ GET => '' ], [ GET => 'a.png', 'partNumber=1' ];

    my $reply = $alice->call( PUT => '' );
    is_deeply [ outcome($reply), map { $reply->header($_) } qw(Allow Content-Type) ],
      [ '405 InvalidRequest', 'GET, HEAD, POST, DELETE', 'application/json' ], 'PUT of a bucket';
    like $reply->header('X-Upload-Error'), qr/bad_method/, 'the cause is in a header';
};

is_tidy 'nothing is left in the store';

done_testing;
