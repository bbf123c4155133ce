use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $node = node( server => 'underscores_in_headers on; upload_cors https://app.example;' . S3
      . 'location /small/ { upload_api s3; upload_max_size 10; }'
      . 'location /proxied/ { upload_api s3; upload_base_url https://files.example:8443/s3; }' );
my $s3 = s3($node);

subtest 'an object keeps its headers' => sub {
    my %headers = (
        'Content-Type'        => 'text/csv; charset=utf-8',
        'Cache-Control'       => 'max-age=60',
        'Content-Disposition' => 'attachment; filename="a b.csv"',
        'Content-Encoding'    => 'gzip',
        'Content-Language'    => 'fi',
        'Expires'             => 'Thu, 01 Dec 2044 16:00:00 GMT',
        'x-amz-meta-file_id'  => '7',
        'x-amz-meta-title'    => 'Żółć 写真 <&">',
    );

    my $reply = $s3->put( 'a.csv', 'a,b', payload => 'chunks', trailer => 'crc32',
        headers => { %headers, 'Content-Encoding' => 'aws-chunked, gzip', 'x-amz-acl' => 'private' } );
    is $reply->header('ETag'), '"' . md5_hex('a,b') . '"', 'the ETag is the MD5';

    my $up = $s3->create( 'b.csv', %headers );
    $up->part( 1, 'a,b' );
    $up->complete( [ 1 => 'a,b' ] );

    for my $call ( [ GET => 'a.csv' ], [ HEAD => 'a.csv' ], [ GET => 'b.csv' ] ) {
        $reply = $s3->call(@$call);
        is_deeply { map { $_ => $reply->header($_) } keys %headers }, \%headers, "@$call";
    }

    ok $reply->header('Last-Modified'), 'and it has a time';
    is store->head('photos/a.csv')->header('Cache-Control'), 'max-age=60', 'the store has them too';

    $reply = $s3->get( 'a.csv', query => { 'response-content-type' => 'text/plain', 'response-cache-control' => 'no-store' } );
    is_deeply [ map { $reply->header($_) } qw(Content-Type Cache-Control) ], [qw(text/plain no-store)], 'a query replaces them';
    is verdict( $s3->get( 'a.csv', query => { 'response-expires' => "0\r\nA: b" } ) ), '400 InvalidArgument', 'but adds no line';

    for my $case ( [ 'deflate, gzip' => 'deflate, gzip' ], [ 'deflate,gzip' => 'deflate,gzip' ],
        [ 'aws-chunked, deflate, gzip' => 'deflate, gzip' ], [ 'deflate, gzip ,aws-chunked' => 'deflate, gzip' ] )
    {
        $s3->put( 'coded', 'x', payload => 'chunks', trailer => 'crc32', headers => { 'Content-Encoding' => $case->[0] } );
        is $s3->get('coded')->header('Content-Encoding'), $case->[1], "the codings $case->[0]";
    }

    $s3->put( 'url', '', auth => 'v4-url', query => { 'x-amz-meta-By' => 'url' } );
    is $s3->get('url')->header('x-amz-meta-by'), 'url', 'a presigned URL carries metadata';

    is verdict( $s3->put( 'meta', '', headers => { 'x-amz-meta-a' => 'v' x 2047 } ) ), 200,                    '2 KiB of metadata';
    is verdict( $s3->put( 'meta', '', headers => { 'x-amz-meta-a' => 'v' x 2048 } ) ), '400 MetadataTooLarge', 'and no more';
    is verdict( $s3->put( 'meta', '', headers => { 'x-amz-meta-a' => "\xff" } ) ),     '400 InvalidArgument',  'only UTF-8';
};

subtest 'names' => sub {
    for my $name ( 'Ελληνικά/写真 😀.png', 'a+b %20 ?#&=;:@', 'folder/', 'a//b', '<&>"\'\\' ) {
        is verdict( $s3->put( $name, $name ) ), 200, "put $name";
        is store->get("photos/$name"),               $name, 'stored under it';
        is $s3->get($name)->body,                    $name, 'read';
        is $s3->list( prefix => $name )->xml('Key'), $name, 'listed';
    }

    is verdict( $s3->put( $_->[0], 'x' ) ), "400 $_->[1]", $_->[1]
      for [ 'a/../b', 'InvalidArgument' ], [ "a\nb", 'InvalidArgument' ], [ "\xff", 'InvalidURI' ],
      map { [ 'a' x $_, 'KeyTooLongError' ] } 1024, 1025;
    is verdict( $s3->put( 'x', 'x', bucket => '-x' ) ), '400 InvalidBucketName', 'a bucket';
};

subtest 'ranges and conditions' => sub {
    my $etag = $s3->put( 'digits', '0123456789' )->header('ETag');
    my $get  = sub (%headers) { $s3->get( 'digits', headers => \%headers ) };

    is $get->( Range => 'bytes=7-' )->body, '789', 'an open range';
    is verdict( $get->( Range => 'bytes=10-' ) ),      '416 InvalidRange',       'one beyond the end';
    is verdict( $get->( 'If-None-Match' => $etag ) ), 304,                      'not modified';
    is verdict( $get->( 'If-Match' => '"0"' ) ),      '412 PreconditionFailed', 'another ETag';
    is verdict( $s3->call( HEAD => 'none' ) ),        404,                      'HEAD of nothing';

    my $put = sub ( $key, @headers ) { $s3->prepare( PUT => $key, body => 'new', headers => {@headers} ) };

    is verdict( $s3->begin( $put->( @$_[ 1 .. 3 ] ) )->reply ), $_->[0], "no 100 Continue for @$_[ 1 .. 3 ]"
      for [ '412 PreconditionFailed', 'digits', 'If-None-Match' => '*' ],
      [ '412 PreconditionFailed', 'digits', 'If-Match'      => '"0"' ],
      [ '404 NoSuchKey',          'none',   'If-Match'      => $etag ],
      [ '501 NotImplemented',     'digits', 'If-None-Match' => $etag ];

    is verdict( $s3->submit( $put->( 'digits', 'If-Match' => $etag ) ) ), 200, 'a matching write';

    my $late = $s3->begin( $put->( 'once', 'If-None-Match' => '*' ) );
    is $late->reply->status, 100, 'two writes of a free key';
    is verdict( $s3->put( 'once', 'won', headers => { 'If-None-Match' => '*' } ) ), 200, 'the faster wins';

    $late->send('new');
    is verdict( $late->response ), '412 PreconditionFailed', 'the slower loses';
    is store->get('photos/once'),  'won',                    'and changes nothing';
};

subtest 'what would not be honoured is refused' => sub {
    my %headers = (
        'x-amz-acl'                                       => 'public-read',
        'x-amz-grant-read'                                => 'id=bob',
        'x-amz-server-side-encryption'                    => 'AES256',
        'x-amz-server-side-encryption-customer-algorithm' => 'AES256',
        'x-amz-object-lock-mode'                          => 'COMPLIANCE',
        'x-amz-object-lock-legal-hold'                    => 'ON',
        'x-amz-storage-class'                             => 'GLACIER',
        'x-amz-tagging'                                   => 'a=b',
        'x-amz-website-redirect-location'                 => '/b',
        'x-amz-write-offset-bytes'                        => '3',
        'x-amz-copy-source'                               => 'photos/once',
    );

    for my $name ( sort keys %headers ) {
        my $pair    = { $name => $headers{$name} };
        my @replies = (
            $s3->put( 'digits', 'x', headers => $pair ),
            $s3->put( 'digits', 'x', query   => $pair, auth => 'v4-url' ),
            $s3->call( POST => 'digits', query => { uploads => '' }, headers => $pair ),
        );
        is_deeply [ map { verdict($_) } @replies ], [ ('501 NotImplemented') x 3 ], $name;
    }

    for my $name (qw(acl tagging retention renameObject versions policy partNumber versionId)) {
        my @replies = map { ( $s3->call( $_ => 'digits', query => { $name => 1 } ), $s3->call( $_ => undef, query => { $name => 1 } ) ) }
          qw(GET PUT POST DELETE);
        is_deeply [ map { verdict($_) } @replies ], [ ('501 NotImplemented') x 8 ], "?$name";
    }

    is verdict( $s3->call( DELETE => 'digits', headers => { 'If-Match' => '"0"' } ) ), '501 NotImplemented', 'a conditional delete';
    is verdict( $s3->put( 'digits', 'x', headers => { 'Content-Range' => 'bytes 0-0/3' } ) ), '501 NotImplemented', 'a partial write';
    is $s3->get( 'digits', query => { 'x-id' => 'GetObject' } )->body, 'new', 'the object is untouched';
};

subtest 'buckets and deleting' => sub {
    my $box    = $s3->with( bucket => 'box' );
    my $listed = sub { scalar grep { $_ eq 'box' } $s3->call( GET => undef, path => '/' )->xml('Name') };
    my $delete = sub ( $xml, $quiet = '' ) {
        $box->call( POST => undef, query => { delete => '' }, body => "<Delete>$quiet$xml</Delete>" );
    };
    my $objects = sub (@keys) { join '', map { "<Object><Key>$_</Key></Object>" } @keys };

    is verdict( $box->call( HEAD => undef ) ), 200, 'a bucket exists once a key covers it';
    is verdict( $box->call( PUT => undef, body => '<CreateBucketConfiguration/>' ) ), 200, "created, time $_" for 1, 2;
    ok $listed->(), 'and then listed';
    is $box->list( location => '' )->xml('LocationConstraint'), '', 'in the default region';

    $box->put( $_, 'x' ) for 'a', 'b&c', ' d ', 'e';
    is verdict( $box->call( DELETE => undef ) ), '409 BucketNotEmpty', 'it is not empty';
    is verdict( $box->call( DELETE => 'a' ) ), 204, "DeleteObject, time $_" for 1, 2;
    is verdict( $box->get('a') ), '404 NoSuchKey', 'it is gone';

    is verdict( $delete->($_) ), '400 MalformedXML', 'a bad list'
      for '', '<Object/>', $objects->( 'e', 1 .. 1000 ), $objects->('e') . '<Other/>';
    is verdict( $delete->('<Object><Key>e</Key><VersionId>1</VersionId></Object>') ), '501 NotImplemented', 'a version';

    is_deeply [ $delete->( $objects->( 'b&amp;c', ' d ', 'none' ) )->xml('Key') ], [ 'b&c', ' d ', 'none' ], 'DeleteObjects';
    is_deeply [ $box->list->xml('Key') ], ['e'], 'leaves the rest';
    is_deeply [ $delete->( $objects->( 'e', 'e' ), '<Quiet>true</Quiet>' )->xml('Key') ], [], 'quietly';

    is verdict( $box->call( DELETE => undef ) ), 204, 'the empty bucket is deleted';
    ok !$listed->(), 'and not listed';

    is_tidy 'the jobs have run';
    is_deeply store->list('box/'), [], 'and the store has nothing of it';
};

subtest "the location's settings" => sub {
    is verdict( $s3->begin( $s3->prepare( PUT => undef, path => '/small/photos/x', body => 'x' x 11 ) )->reply ),
      '400 EntityTooLarge', 'upload_max_size, for an object';

    my $up = $s3->with( path => '/small/photos/x' )->create('x');
    is_deeply [ map { verdict( $up->part( $_, 'x' x 6 ) ) } 1, 2 ], [ 200, '400 EntityTooLarge' ], 'and for parts';
    $up->abort;

    $up = $s3->with( path => '/proxied/photos/a b' )->create('a b');
    $up->part( 1, 'x' );
    is $up->complete( [ 1 => 'x' ] )->xml('Location'), 'https://files.example:8443/s3/photos/a%20b', 'upload_base_url';
};

subtest 'a browser on another origin' => sub {
    my %origin = ( Origin => 'https://app.example' );
    my $flight = $node->request( OPTIONS => '/photos/x', headers => { %origin, 'Access-Control-Request-Method' => 'PUT' } );
    my $stored = $s3->put( 'x', 'x', auth => 'v4-url', headers => \%origin );
    my $denied = $s3->put( 'x', 'x', auth => 'v4-url', headers => \%origin, secret => 'wrong' );

    is $_->header('Access-Control-Allow-Origin'), $origin{Origin}, 'is allowed once in ' . $_->status for $flight, $stored, $denied;
    like $stored->header('Access-Control-Expose-Headers'), qr/\bETag\b/, 'and may read the ETag';
    is $denied->header('X-Upload-Error'), 'unauthorized', 'an error names its cause';
};

is_tidy 'nothing is left in the store';

done_testing;
