use v5.36;

use Test::Upload;
use Test::Upload::S3;

my @nodes = map { node( server => S3 ) } 1, 2;
my $s3    = s3( $nodes[0] );
my ( $big, $other, $tail ) = ( data( 5 * MiB, 1 ), data( 5 * MiB + 1, 2 ), data( 1000, 3 ) );

subtest 'parts with gaps, through two nodes' => sub {
    my $up = $s3->create( 'movie.m2ts', 'Content-Type' => 'video/mp2t', 'x-amz-meta-title' => 'A film' );
    is $up->{created}->xml('Key'), 'movie.m2ts', 'the key';

    my $reply = $up->part( 10000, $tail, node => $nodes[1] );
    is $reply->header('ETag'), '"' . md5_hex($tail) . '"', "a part's ETag is its MD5";
    ok $reply->header($_), "and it has $_" for qw(x-amz-request-id x-amz-id-2 Date);

    is verdict( $up->part( 7, $other ) ), 200, 'part 7';
    is verdict( $up->part( 2, $other ) ), 200, 'part 2';
    is verdict( $up->part( 2, $big, node => $nodes[1] ) ), 200, 'part 2 again';
    is verdict( $s3->get('movie.m2ts') ), '404 NoSuchKey', 'no object yet';

    my $page = $up->parts( 'max-parts' => 2 );
    is_deeply [ map { [ $page->xml($_) ] } qw(PartNumber Size IsTruncated NextPartNumberMarker) ],
      [ [ 2, 7 ], [ length $big, length $other ], ['true'], [7] ], 'the first page';

    $page = $up->parts( 'max-parts' => 2, 'part-number-marker' => 7 );
    is_deeply [ map { $page->xml($_) } qw(PartNumber ETag IsTruncated) ],
      [ 10000, '"' . md5_hex($tail) . '"', 'false' ], 'the last page';

    my @list = ( 2 => $big, 7 => $other, 10000 => $tail );
    my $etag = '"' . combined_etag( $big, $other, $tail ) . '"';

    $reply = $up->complete( \@list );
    is $reply->xml('ETag'),     $etag,                                'the ETag of ETags';
    is $reply->xml('Location'), $nodes[0]->url('/photos/movie.m2ts'), 'the location';
    is_bytes store->get('photos/movie.m2ts'), $big . $other . $tail, 'the object';

    $reply = $s3->call( HEAD => 'movie.m2ts' );
    is_deeply [ map { $reply->header($_) } qw(ETag Content-Type x-amz-meta-title) ],
      [ $etag, 'video/mp2t', 'A film' ], 'its headers';

    is_tidy 'nothing is left over';
    is $up->with( node => $nodes[1] )->complete( \@list )->xml('ETag'), $etag, 'Complete is repeated';
    is verdict( $up->complete( [ 2 => $big ] ) ), '404 NoSuchUpload', 'but not with other parts';
    is verdict($_), '404 NoSuchUpload', 'it has ended' for $up->part( 1, 'x' ), $up->parts, $up->abort;
};

subtest 'a list that is refused loses nothing' => sub {
    my $up = $s3->create('list');
    $up->part(@$_) for [ 1, $tail ], [ 2, 'end' ];

    my ( $one, $two ) = ( [ 1, md5_hex($tail) ], [ 2, md5_hex('end') ] );
    my @cases = (
        [ 'a small part',     EntityTooSmall   => part_list( $one, $two ) ],
        [ 'descending',       InvalidPartOrder => part_list( $two, $one ) ],
        [ 'a part twice',     InvalidPartOrder => part_list( $one, $one ) ],
        [ 'an unknown part',  InvalidPart      => part_list( [ 3, $one->[1] ] ) ],
        [ 'part 0',           InvalidPart      => part_list( [ 0, $one->[1] ] ) ],
        [ "another's ETag",   InvalidPart      => part_list( [ 1, $two->[1] ] ) ],
        [ 'no MD5 at all',    InvalidPart      => part_list( [ 1, 'etag' ] ) ],
        [ 'no parts',         MalformedXML     => part_list() ],
        [ 'no body',          MalformedXML     => '' ],
        [ 'no number',        MalformedXML     => part_list( [ 'one', $one->[1] ] ) ],
        [ 'no ETag',          MalformedXML     => part_list($one) =~ s{<ETag>.*</ETag>}{}r ],
        [ 'cut short',        MalformedXML     => substr part_list($one), 0, -5 ],
        [ 'another document', MalformedXML     => '<Delete/>' ],
        [ 'entities',         MalformedXML     => '<!DOCTYPE a [<!ENTITY b "c">]>' . part_list($one) ],
        [ 'too many parts',   MalformedXML     => part_list( map { [ $_, $one->[1] ] } 1 .. 10001 ) ],
        [ 'too long', MaxMessageLengthExceeded => part_list($one) . ' ' x ( 4 * MiB ) ],
    );

    is verdict( $up->complete_with( $_->[2] ) ), "400 $_->[1]", $_->[0] for @cases;
    is verdict( $up->complete( [ 1 => $tail ], 'x-amz-mp-object-size' => 999 ) ), '400 InvalidRequest',
      'another size';

    $up->part( 1, $big );
    my $xml = <<~"END";
        <?xml version="1.0" encoding="UTF-8"?>
        <CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">
          <Part> <ETag>&quot;${\ md5_hex($big) }&quot;</ETag> <PartNumber>1</PartNumber> </Part>
          <Part> <PartNumber>2</PartNumber> <ETag>&#34;${\ uc $two->[1] }&#34;</ETag> </Part>
        </CompleteMultipartUpload>
        END

    is verdict( $up->complete_with( $xml, 'x-amz-mp-object-size' => 5 * MiB + 3 ) ), 200, 'a good list';
    is_bytes store->get('photos/list'), "${big}end", 'the object';
};

subtest 'parts that are left out' => sub {
    my $up = $s3->create('subset');
    $up->part(@$_) for [ 1, $big ], [ 2, $other ], [ 3, $tail ];

    my $reply = $up->complete( [ 1 => $big, 3 => $tail ] );

    if ( ( $ENV{STORE} // 'ceph' ) eq 'ceph' ) {
        is verdict($reply), '400 InvalidPart', 'Ceph refuses that';
        is verdict( $up->complete( [ 1 => $big, 2 => $other, 3 => $tail ] ) ), 200, 'but takes them all';
        is_bytes store->get('photos/subset'), $big . $other . $tail, 'and none was lost';
    }
    else {
        is verdict($reply), 200, 'are no obstacle';
        is_bytes store->get('photos/subset'), $big . $tail, 'and not in the object';
    }
};

subtest 'an empty part' => sub {
    my $up = $s3->create('empty');

    is verdict( $up->part( 1, '' ) ), 200, 'is taken';
    is $up->complete( [ 1 => '' ] )->xml('ETag'), '"' . combined_etag('') . '"', 'and completes';
    is store->get('photos/empty'), '', 'as an empty object';

    $up = $s3->create('empty-end');
    $up->part(@$_) for [ 1, $big ], [ 2, '' ];
    is verdict( $up->complete( [ 1 => $big, 2 => '' ] ) ), 200, 'also as the last';
    is_bytes $s3->get('empty-end')->body, $big, 'where it adds nothing';
};

subtest 'refusals come in place of 100 Continue' => sub {
    my $up    = $s3->create('refused');
    my $first = sub ($r) { verdict( $s3->begin($r)->reply ) };

    is $first->( $up->prepare_part( $_, 'x' ) ), '400 InvalidArgument', "part '$_'"
      for 0, 10001, -1, 'x', '', 1 . 0 x 30;

    is $first->( $up->prepare_part( 1, '', length => 5 * 1024 * MiB + 1 ) ), '400 EntityTooLarge', 'over 5 GiB';
    is $first->( $up->prepare_part( 1, 'x', secret => 'wrong' ) ), '403 SignatureDoesNotMatch', 'a signature';
    is $first->( $up->with( upload => $_ )->prepare_part( 1, 'x' ) ), '404 NoSuchUpload', 'an unknown ID'
      for 'f' x 32, '', "\xff\0";
    is $first->( $up->with( key => 'other' )->prepare_part( 1, 'x' ) ), '404 NoSuchUpload', 'another key';
    is $first->( $up->with( upload => 'f' x 32 )->about( POST => body => 'x' ) ), '404 NoSuchUpload',
      'a Complete';

    is $first->( $up->prepare_part( 2, '', length => 5 * 1024 * MiB ) ), 100, 'exactly 5 GiB may come';
    is verdict( $up->part( 1, 'x', chunked => 1 ) ), '411 MissingContentLength', 'no length';

    is verdict( $up->abort ), 204, 'aborted';
    is verdict($_), '404 NoSuchUpload', 'and gone'
      for $up->part( 1, 'x' ), $up->parts, $up->complete( [ 1 => 'x' ] ), $up->abort;

    Test::Upload::Wire->close_all;
};

subtest 'of two attempts at a part, the last to finish wins' => sub {
    my $up   = $s3->create('race');
    my $slow = $s3->begin( $up->prepare_part( 1, $big ) );

    is $slow->reply->status, 100, 'the first has begun';
    $slow->send( substr $big, 0, MiB );

    is verdict( $up->part( 1, $other, node => $nodes[1] ) ), 200, 'the second overtakes it';

    $slow->send( substr $big, MiB );
    is verdict( $slow->response ), 200, 'the first ends';

    is verdict( $up->complete( [ 1 => $other ] ) ), '400 InvalidPart', 'the second is gone';
    is verdict( $up->complete( [ 1 => $big ] ) ),   200,               'the first counts';
    is_bytes store->get('photos/race'), $big, 'whole';
};

subtest 'conditions on Complete' => sub {
    my $etag = $s3->put( 'guarded', 'old' )->header('ETag');
    my $up   = $s3->create('guarded');
    $up->part( 1, 'new' );

    is verdict( $up->complete( [ 1 => 'new' ], @$_ ) ), '412 PreconditionFailed', "@$_"
      for [ 'If-None-Match' => '*' ], [ 'If-Match' => '"' . md5_hex('') . '"' ];

    is store->get('photos/guarded'), 'old', 'the object stays';
    is verdict( $up->complete( [ 1 => 'new' ], 'If-Match' => $etag ) ), 200, 'its own ETag';
    is store->get('photos/guarded'), 'new', 'replaces it';

    $up = $s3->create('fresh');
    $up->part( 1, 'new' );

    is verdict( $up->complete( [ 1 => 'new' ], 'If-Match' => $etag ) ), '404 NoSuchKey', 'nothing to match';
    is verdict( $up->complete( [ 1 => 'new' ], 'If-None-Match' => '*' ) ), 200, "a free key, time $_" for 1, 2;
};

subtest 'a list cannot fill the memory with names' => sub {
    my $up = $s3->create('names');
    $up->part( 1, 'x' );

    my $with = sub (@tags) { verdict( $up->complete_with( part_list( [ 1, md5_hex('x'), join '', @tags ] ) ) ) };

    is $with->( map { "<a$_/>" } 1 .. 50_000 ),      '400 MalformedXML', 'of elements';
    is $with->( map { "<a b$_=''/>" } 1 .. 50_000 ), '400 MalformedXML', 'of attributes';
    is $with->( ("<a b=''/>") x 50_000 ),            200,                'the same name costs nothing';
};

subtest 'UploadPartCopy' => sub {
    my $source = $big . $tail;
    my $etag   = $s3->with( bucket => 'archive' )->put( 'a b+ü?', $source )->header('ETag');
    my $up     = $s3->create( 'copy', 'x-amz-checksum-algorithm' => 'SHA1' );

    my $copy = sub ( $number, %headers ) {
        $up->part( $number, '', headers => { 'x-amz-copy-source' => '/archive/a%20b%2B%C3%BC%3F', %headers } );
    };

    my $reply = $copy->( 1, 'x-amz-copy-source-if-match' => $etag );
    is $reply->xml('ETag'),         $etag,                       'a whole object';
    is $reply->xml('ChecksumSHA1'), checksum( sha1 => $source ), "with the upload's checksum";

    is $copy->( 2, 'x-amz-copy-source-range' => 'bytes=10-19' )->xml('ETag'),
      '"' . md5_hex( substr $source, 10, 10 ) . '"', 'a range';

    is verdict( $copy->( 2, 'x-amz-copy-source-range' => $_ ) ), '400 InvalidArgument', $_
      for 'bytes=5-', 'bytes=9-1', '0-1', 'bytes=0-' . length $source;

    is verdict( $copy->( 2, "x-amz-copy-source-$_->[0]" => $_->[1] ) ), '412 PreconditionFailed', $_->[0]
      for [ 'if-match' => '"0"' ], [ 'if-none-match' => $etag ],
      [ 'if-unmodified-since' => 'Mon, 01 Nov 2010 20:34:56 GMT' ];

    my %url = ( partNumber => 2, 'x-amz-copy-source' => '/archive/a%20b%2B%C3%BC%3F', 'x-amz-copy-source-if-match' => '"0"' );
    is verdict( $up->submit( $up->about( PUT => auth => 'v4-url', query => \%url ) ) ), '412 PreconditionFailed',
      'a condition in a presigned URL';

    is verdict( $copy->( 2, 'x-amz-copy-source' => $_->[0] ) ), $_->[1], $_->[0]
      for [ 'archive/none', '404 NoSuchKey' ], [ 'archive', '400 InvalidArgument' ],
      [ 'archive/%00', '400 InvalidURI' ], [ 'archive/x?versionId=1', '501 NotImplemented' ];

    is verdict( $up->complete( [ 1 => $source, 2 => substr $source, 10, 10 ] ) ), 200, 'completed';
    is_bytes store->get('photos/copy'), $source . substr( $source, 10, 10 ), 'the object';
};

is_tidy 'nothing is left in the store';

done_testing;
