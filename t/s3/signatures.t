use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $node = node( server => S3 . 'location /s3/ { upload_api s3; }' );
my $s3   = s3($node);
my $key  = "a b/ü+&=?#%41~*'(.txt";

for my $auth (qw(v4 v4-url v2 v2-url)) {
    for my $virtual ( 0, 1 ) {
        my $client = $s3->with( auth => $auth, virtual => $virtual );

        subtest "$auth, " . ( $virtual ? 'virtual-hosted' : 'path style' ) => sub {
            my $bytes = "$auth $virtual";
            my $up    = $client->create( $key, 'Content-Type' => 'text/plain', 'x-amz-meta-a' => 'b' );

            is verdict( $up->part( 1, $bytes, headers => { 'Content-MD5' => content_md5($bytes) } ) ), 200, 'a part';

            my $location = $up->complete( [ 1 => $bytes ] )->xml('Location');
            like $location, $virtual ? qr{//photos\.s3\.test:\d+/a%20b/} : qr{:\d+/photos/a%20b/}, 'completed';

            is store->get("photos/$key"),     $bytes, 'the object';
            is $client->get($key)->body,      $bytes, 'read back';
            is $client->list->xml('Key'),     $key,   'listed';
            is $client->get( $key, h2 => 1 )->body, $bytes, 'over HTTP/2';
        };
    }

    subtest "$auth: what is changed on the way fails" => sub {
        my $up = $s3->with( auth => $auth )->create('changed');
        my $r  = $up->prepare_part( 1, 'data',
            headers => { 'Content-MD5' => content_md5('data'), 'x-amz-storage-class' => 'STANDARD' } );

        my $target = sub ($text) { verdict( $s3->submit( { %$r, target => $text } ) ) };
        my $header = sub (%more) { verdict( $s3->submit( { %$r, headers => { $r->{headers}->%*, %more } } ) ) };
        my $failed = '403 SignatureDoesNotMatch';

        is $target->( $r->{target} =~ s/partNumber=1/partNumber=2/r ), $failed, 'the query';
        is $target->( $r->{target} =~ s/changed/other/r ),             $failed, 'the key';
        is $target->( $r->{target} =~ s/photos/archive/r ),            $failed, 'the bucket';
        is $target->("$r->{target}&x-amz-acl=private"),                $failed, 'one more parameter';
        is $target->("$r->{target}&partNumber=2"), '400 InvalidArgument', 'a parameter twice';

        is $header->( 'content-md5' => content_md5('other') ), $failed, 'a header';
        is $header->( 'x-amz-storage-class' => undef ),        $failed, 'a header less';
        is $header->( host => 'archive.s3.test' ),             $failed, 'the host';
        is $header->( 'x-amz-acl' => 'private' ), $auth =~ /v4/ ? '403 AccessDenied' : $failed, 'a header more';

        is verdict( $s3->submit( { %$r, method => 'DELETE' } ) ), $failed,         'the method';
        is verdict( $s3->submit( { %$r, body   => 'date' } ) ),   '400 BadDigest', 'the body';

        is_deeply [ $up->parts->xml('PartNumber') ], [], 'none was stored';
        is verdict( $s3->submit($r) ), 200, 'as it was signed';
        is verdict( $up->part( 1, 'x', secret => 'wrong' ) ), $failed,                  'another secret';
        is verdict( $up->part( 1, 'x', id => 'nobody', secret => 'x' ) ), '403 InvalidAccessKeyId', 'an unknown key';
        $up->abort;
    };
}

subtest 'the bodies of other calls are signed too' => sub {
    $s3->put( $_, 'data' ) for qw(keep drop);

    my $r = $s3->prepare( POST => undef, query => { delete => '' }, body => '<Delete><Object><Key>drop</Key></Object></Delete>' );
    is verdict( $s3->submit( { %$r, body => $_ } ) ), '400 XAmzContentSHA256Mismatch', 'DeleteObjects'
      for $r->{body} =~ s/drop/keep/r, '<broken';
    is $s3->get('keep')->body, 'data', 'nothing was deleted';

    my $up = $s3->create('list');
    $up->part( $_, 'x' ) for 1, 2;

    $r = $up->about( POST => body => part_list( [ 1, md5_hex('x') ] ) );
    is verdict( $s3->submit( { %$r, body => $r->{body} =~ s/>1</>2</r } ) ), '400 XAmzContentSHA256Mismatch', 'Complete';

    $r = $up->about( POST => body => $r->{body}, payload => 'unsigned', headers => { 'Content-MD5' => content_md5('') } );
    is verdict( $s3->submit($r) ), '400 BadDigest', 'by Content-MD5 too';

    $r = $s3->prepare( PUT => undef, body => '<CreateBucketConfiguration/>' );
    is verdict( $s3->submit( { %$r, body => '' } ) ), '400 XAmzContentSHA256Mismatch', 'a body that was dropped';
    $up->abort;
};

subtest 'what version 2 leaves unsigned changes nothing' => sub {
    my $r = $s3->prepare( PUT => 'v2', auth => 'v2', body => 'data',
        headers => { 'Content-Type' => 'text/plain', 'x-amz-content-sha256' => unpack 'H*', digest( sha256 => 'data' ) } );

    my $hash = unpack 'H*', digest( sha256 => 'date' );
    is verdict( $s3->submit( { %$r, body => 'date', target => "$r->{target}?X-Amz-Content-Sha256=$hash" } ) ),
      '400 XAmzContentSHA256Mismatch', 'a hash in the query';

    is verdict( $s3->put( 'hashed', 'data', auth => 'v4-url', query => { 'x-amz-content-sha256' => $hash } ) ),
      '400 XAmzContentSHA256Mismatch', 'a signed hash in lower case';

    $s3->submit( { %$r, headers => [ $r->{headers}->%*, 'Content-Type' => 'text/html' ] } );
    is $s3->get('v2')->header('Content-Type'), 'text/plain', 'a second type';

    $r = $s3->prepare( GET => '/', auth => 'v2-url' );
    is verdict( $s3->submit( { %$r, target => $r->{target} =~ s{//}{/}r } ) ), '403 SignatureDoesNotMatch',
      'the URL of the key "/" lists nothing';

    is verdict( $s3->submit( { %$r, target => $s3->prepare( GET => '', auth => 'v2-url' )->{target} =~ s{/\?}{?}r } ) ),
      200, 'although a bucket may be signed with a slash that is not sent';
};

subtest 'time' => sub {
    my $at = sub ( $auth, $offset, @more ) { verdict( $s3->get( 'keep', auth => $auth, time => time + $offset, @more ) ) };

    for my $auth (qw(v4 v2)) {
        is $at->( $auth, $_ ), 200,                        "$auth, $_ s off" for -600,  600;
        is $at->( $auth, $_ ), '403 RequestTimeTooSkewed', "$auth, $_ s off" for -1200, 1200;

        is $at->( "$auth-url", -3600, expires => 7200 ), 200,                "$auth, a URL within its life";
        is $at->( "$auth-url", -60,   expires => 50 ),   '403 AccessDenied', "$auth, a URL past it";
    }

    is $at->( 'v4-url', 3600 ), '403 AccessDenied', 'a URL of the future';
    is $at->( 'v4-url', 0, expires => 604801 ), '400 AuthorizationQueryParametersError', 'one for over a week';

    for my $auth (qw(v4-url v2-url)) {
        my $r = $s3->prepare( GET => 'keep', auth => $auth );
        $r->{target} =~ s/(Expires=)(\d+)/$1 . ( $2 + 1 )/e;
        is verdict( $s3->submit($r) ), '403 SignatureDoesNotMatch', "$auth, a life made longer";
    }
};

subtest 'malformed' => sub {
    my $r     = $s3->prepare( GET => 'keep' );
    my $given = $r->{headers}{authorization};
    my @cases = (
        [ '403 AccessDenied',                 authorization => undef ],
        [ '400 InvalidArgument',              authorization => 'Bearer ' . secret ],
        [ '400 InvalidArgument',              authorization => 'AWS alice' ],
        [ '403 SignatureDoesNotMatch',        authorization => 'AWS alice:=', 'x-amz-date' => $s3->prepare( GET => 'x', auth => 'v2' )->{headers}{date} ],
        [ '400 AuthorizationHeaderMalformed', authorization => 'AWS4-HMAC-SHA256' ],
        [ '400 AuthorizationHeaderMalformed', authorization => $given =~ s{/s3/}{/sqs/}r ],
        [ '400 AuthorizationHeaderMalformed', authorization => $given =~ s{/\d{8}/}{/20000101/}r ],
        [ '403 AccessDenied',                 authorization => $given =~ s/=host;/=/r ],
        [ '403 SignatureDoesNotMatch',        authorization => substr $given, 0, -1 ],
        [ '403 AccessDenied',                 'x-amz-date'  => 'yesterday' ],
        [ '200',                              authorization => $given =~ s/, /,/gr ],
    );

    for my $case (@cases) {
        my ( $verdict, %headers ) = @$case;
        is verdict( $s3->submit( { %$r, headers => { $r->{headers}->%*, %headers } } ) ), $verdict, "case: $verdict";
    }

    is verdict( $s3->submit( { %$r, target => "$r->{target}?Signature=x" } ) ), '400 InvalidArgument', 'two ways at once';
    is verdict( $s3->get( 'keep', query => { map { ( "x-$_" => 1 ) } 1 .. 65 } ) ), '400 InvalidArgument', '65 parameters';
    is verdict( $s3->get( 'keep', headers => { map { ( "h$_" => 1 ) } 1 .. 257 } ) ), '400 RequestHeaderSectionTooLarge', '257 headers';

    like $s3->put( 'x', '', headers => { 'x-amz-meta-a_b' => 1 } )->xml('Message'), qr/underscores_in_headers/,
      'a header that nginx has dropped is explained';
};

subtest 'addressing' => sub {
    is $s3->get( undef, path => '/s3/photos/keep' )->body, 'data', "under a location's prefix";
    is $s3->get( 'keep', virtual => 1, host => 'PHOTOS.S3.test.' )->body, 'data', 'a host in any case';
    is $s3->get( 'keep', host => $_ )->body, 'data', "$_ names no bucket" for qw(s3.test photos-s3.test);

    my $r = $s3->prepare( GET => 'keep', virtual => 1, bucket => 'archive' );
    isnt $s3->submit( { %$r, target => 'http://photos.s3.test/keep' } )->body, 'data',
      'an absolute URL does not move a request to another bucket';
};

my $secret = secret;
unlike $node->log, qr/\Q$secret\E|Signature=/, 'the log has no secret';

done_testing;
