use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $s3    = s3( node( server => S3 ) );
my @kinds = qw(crc32 crc32c crc64nvme sha1 sha256);
my ( $good, $next ) = ( data( 70_000, 1 ), data( 70_000, 2 ) );

is_deeply [ map { unpack 'H*', digest( $_, '123456789' ) } @kinds[ 0 .. 2 ] ],
  [qw(cbf43926 e3069283 ae8b14860a799888)], "the test's CRCs have the catalogued check values";

# Each way to protect a body: its name, what refuses a changed byte, the kind
# that is echoed, and the options for sending those bytes.
sub protections ($bytes) {
    my %refusal = ( unsigned => '400 BadDigest', chunks => '400 BadDigest', 'signed-chunks' => '403 SignatureDoesNotMatch' );
    my @ways = (
        [ 'SHA-256',       '400 XAmzContentSHA256Mismatch', undef ],
        [ 'signed chunks', $refusal{'signed-chunks'},       undef, payload => 'signed-chunks' ],
    );

    for my $payload ( sort keys %refusal ) {
        my @way = ( payload => $payload );
        push @ways, [ "Content-MD5, $payload", $refusal{$payload}, undef, @way, headers => { 'Content-MD5' => content_md5($bytes) } ];

        for my $kind (@kinds) {
            my $sum = checksum( $kind, $bytes );
            push @ways, [ "$kind header, $payload", $refusal{$payload}, $kind, @way, headers => { "x-amz-checksum-$kind" => $sum } ];
            push @ways, [ "$kind trailer, $payload", $refusal{$payload}, $kind, @way, trailer => $kind, claim => $sum ]
              if $payload ne 'unsigned';
        }
    }
    return @ways;
}

my @good = protections($good);
my @next = protections($next);

for my $i ( keys @good ) {
    my ( $name, $refusal, $kind, @options ) = $good[$i]->@*;
    my ( undef, undef,    undef, @again )   = $next[$i]->@*;

    subtest $name => sub {
        my $up    = $s3->create("part-$i");
        my $reply = $up->part( 1, $good, @options );

        is verdict($reply), 200, 'a part';
        is $reply->header("x-amz-checksum-$kind"), checksum( $kind, $good ), 'is echoed' if $kind;

        my $part = $up->prepare_part( 1, $next, @again );
        is verdict( $s3->submit( { %$part, body => flipped( $part->{body} ) } ) ), $refusal, 'a changed one';

        is verdict( $up->complete( [ 1 => $good ] ) ), 200, 'the earlier copy completes';

        my $put = $s3->prepare( PUT => "part-$i", body => $next, @again );
        is verdict( $s3->submit( { %$put, body => flipped( $put->{body} ) } ) ), $refusal, 'a changed PutObject';

        is_bytes store->get("photos/part-$i"), $good, 'and the object is whole';
    };
}

subtest 'a checksum that is wrong although all is signed' => sub {
    my $up = $s3->create('signed');

    for my $kind (@kinds) {
        my $sum = checksum( $kind, 'other' );

        is verdict( $up->part( 1, 'data', headers => { "x-amz-checksum-$kind" => $sum } ) ), '400 BadDigest',
          "$kind in a header";
        is verdict( $up->part( 1, 'data', payload => 'signed-chunks', trailer => $kind, claim => $sum ) ),
          '400 BadDigest', "$kind in a trailer";
    }

    is_deeply [ $up->parts->xml('PartNumber') ], [], 'no part is recorded';
    $up->abort;
};

subtest 'framing and claims that make no sense' => sub {
    my @crc     = ( 'x-amz-checksum-crc32' => checksum( crc32 => 'data' ) );
    my @trailer = ( payload => 'chunks', trailer => 'crc32' );
    my @cases   = (
        [ '400 InvalidDigest',   headers => { 'Content-MD5'          => 'nonsense' } ],
        [ '400 InvalidRequest',  headers => { 'x-amz-checksum-crc32' => 'AAAA' } ],
        [ '400 InvalidRequest',  headers => { @crc, 'x-amz-checksum-sha1' => checksum( sha1 => 'data' ) } ],
        [ '400 InvalidRequest',  headers => {@crc}, @trailer ],
        [ '400 InvalidRequest',  headers => { 'x-amz-trailer'          => 'x-amz-checksum-crc32' } ],
        [ '400 InvalidRequest',  headers => { 'Content-Encoding'       => 'aws-chunked' } ],
        [ '400 InvalidArgument', headers => { 'x-amz-content-sha256'   => 'nonsense' } ],
        [ '501 NotImplemented',  headers => { 'x-amz-checksum-sha512'  => 'AAAA' } ],
        [ '501 NotImplemented',  headers => { 'x-amz-trailer'          => 'x-amz-checksum-md5' }, @trailer ],
        [ '400 IncompleteBody',  headers => { 'x-amz-decoded-content-length' => 3 }, @trailer ],
        [ '400 IncompleteBody',  headers => { 'x-amz-decoded-content-length' => 5 }, @trailer ],
        [ '411 MissingContentLength', headers => { 'x-amz-decoded-content-length' => '' }, @trailer ],
    );

    for my $case (@cases) {
        my ( $verdict, %options ) = @$case;
        is verdict( $s3->put( 'odd', 'data', %options ) ), $verdict, join ' ', $options{headers}->%*;
    }

    my $r = $s3->prepare( PUT => 'odd', body => 'data', @trailer );
    is verdict( $s3->submit( { %$r, body => "4\r\ndata\r\n0\r\n\r\n" } ) ), '400 MalformedTrailerError', 'no trailer';
    is verdict( $s3->submit( { %$r, body => "4\r\ndata\r\n" } ) ),          '400 IncompleteBody',        'no end';

    $r = $s3->prepare( PUT => 'odd', body => 'data', payload => 'signed-chunks' );
    is $s3->submit( { %$r, body => "4\r\ndata\r\n0\r\n\r\n" } )->status, 400, 'chunks without their signatures';
    is store->get('photos/odd'), undef, 'none made an object';
};

my @parts = ( data( 5 * MiB ), 'the end' );
my @list  = ( 1 => $parts[0], 2 => $parts[1] );

for my $case ( ( map { [ $_, 'COMPOSITE' ] } qw(crc32 sha1 sha256) ), map { [ $_, 'FULL_OBJECT' ] } @kinds[ 0 .. 2 ] ) {
    my ( $kind, $type ) = @$case;
    my ( $header, $element ) = ( "x-amz-checksum-$kind", 'Checksum' . uc $kind );

    subtest "$kind, $type" => sub {
        my $up = $s3->create( 'whole', 'x-amz-checksum-algorithm' => uc $kind,
            $kind =~ /^crc32/ && $type ne 'COMPOSITE' ? ( 'x-amz-checksum-type' => $type ) : () );
        is $up->{created}->header('x-amz-checksum-type'), $type, 'the type';

        my $whole =
          $type eq 'COMPOSITE'
          ? checksum( $kind, join '', map { digest( $kind, $_ ) } @parts ) . '-2'
          : checksum( $kind, join '', @parts );

        my @sums = map { $up->part( $_ + 1, $parts[$_] )->header($header) } 0, 1;
        is_deeply [ $up->parts->xml($element) ], \@sums, 'checksums that were not sent are made, and listed';

        my $list = sub (@values) {
            part_list( map { [ $_ + 1, md5_hex( $parts[$_] ), "<$element>$values[$_]</$element>" ] } 0, 1 );
        };

        is verdict( $up->complete_with( $list->( reverse @sums ) ) ), '400 InvalidPart', "a part's is wrong";
        is verdict( $up->complete( \@list, $header => $sums[0] ) ),   '400 BadDigest',   "the object's is wrong";

        my $reply = $up->complete_with( $list->(@sums), $header => $whole );
        is_deeply [ map { $reply->xml($_) } $element, 'ChecksumType' ], [ $whole, $type ], 'they are combined';

        my %mode = ( 'x-amz-checksum-mode' => 'ENABLED' );
        $reply = $s3->call( HEAD => 'whole', headers => \%mode );
        is_deeply [ map { $reply->header($_) } $header, 'x-amz-checksum-type' ], [ $whole, $type ], 'and kept';
        is $s3->get( 'whole', headers => { %mode, Range => 'bytes=0-1' } )->header($header), undef, 'not for a range';
    };
}

subtest 'algorithms and types that do not go together' => sub {
    my $create = sub (%headers) { verdict( $s3->call( POST => 'x', query => { uploads => '' }, headers => \%headers ) ) };

    is $create->( 'x-amz-checksum-algorithm' => $_->[0], 'x-amz-checksum-type' => $_->[1] ), '400 InvalidRequest', "@$_"
      for [qw(SHA256 FULL_OBJECT)], [qw(CRC64NVME COMPOSITE)], [qw(CRC32 OTHER)];
    is $create->( 'x-amz-checksum-algorithm' => 'XXHASH64' ), '501 NotImplemented', 'an unknown algorithm';

    my $up = $s3->create( 'kinds', 'x-amz-checksum-algorithm' => 'CRC32' );
    my $r  = $up->prepare_part( 1, 'x', headers => { 'x-amz-checksum-sha1' => checksum( sha1 => 'x' ) } );
    is verdict( $s3->begin($r)->reply ), '400 InvalidRequest', 'a part of another kind, before 100 Continue';
    $up->abort;

    $up = $s3->create('plain');
    $up->part( 1, 'x' );
    is verdict( $up->complete( [ 1 => 'x' ], 'x-amz-checksum-crc32' => checksum( crc32 => 'x' ) ) ),
      '400 InvalidRequest', 'a checksum of the object that cannot be verified';
    $up->abort;
};

subtest 'an algorithm without a checksum' => sub {
    my %sdk   = ( 'x-amz-sdk-checksum-algorithm' => 'SHA1' );
    my $sum   = checksum( sha1 => 'data' );
    my $up    = $s3->create('named');
    my $first = sub ($r) { verdict( $s3->begin($r)->reply ) };
    my $kept  = sub ( $key, @options ) {
        $s3->put( $key, 'data', @options );
        $s3->get( $key, headers => { 'x-amz-checksum-mode' => 'ENABLED' } )->header('x-amz-checksum-sha1');
    };

    is $first->( $s3->prepare( PUT => 'named', body => 'data', headers => \%sdk ) ), '400 InvalidRequest', 'PutObject';
    is $first->( $up->prepare_part( 1, 'data', headers => \%sdk ) ),                 '400 InvalidRequest', 'UploadPart';
    $up->abort;

    is $kept->( 'in-header',  headers => { %sdk, 'x-amz-checksum-sha1' => $sum } ),     $sum, 'with its header';
    is $kept->( 'in-trailer', headers => \%sdk, payload => 'chunks', trailer => 'sha1' ), $sum, 'with its trailer';
    is $kept->( "url-$_", auth => 'v4-url', $_ => \%sdk ), $sum, "a presigned URL has it made ($_)" for qw(query headers);

    is $kept->( 'asked', headers => { 'x-amz-checksum-algorithm' => 'SHA1' } ), $sum, 'and so has x-amz-checksum-algorithm';
    is verdict( $s3->put( 'asked', 'data', headers => { 'x-amz-checksum-algorithm' => 'XXHASH64' } ) ),
      '501 NotImplemented', 'unless it is unknown';
};

subtest 'checksums in a presigned URL' => sub {
    my $put = sub ($bytes) {
        verdict( $s3->put( 'url', 'data', auth => 'v4-url', query => { 'x-amz-checksum-crc32' => checksum( crc32 => $bytes ) } ) );
    };

    is $put->('data'),  200,             'the right one';
    is $put->('other'), '400 BadDigest', 'a wrong one';
    is $put->(''),      200,             'that of no body is a placeholder';
};

subtest 'headers that a presigned URL repeats' => sub {
    my %given = ( 'Content-MD5' => content_md5('data'), 'content-md5' => content_md5('data'), 'Content-Type' => 'text/csv' );

    for my $name ( sort keys %given ) {
        my $r    = $s3->prepare( PUT => 'echo', body => 'data', auth => 'v4-url', query => { $name => $given{$name} } );
        my $send = sub ( $body, %more ) { verdict( $s3->submit( { %$r, body => $body, headers => { $r->{headers}->%*, %more } } ) ) };

        is $send->( 'data', $name => $given{$name} ),       200,                         "$name is sent";
        is $send->('date'),                                 '403 SignatureDoesNotMatch', 'left out';
        is $send->( 'date', $name => content_md5('date') ), '403 SignatureDoesNotMatch', 'changed';
    }

    is store->get('photos/echo'), 'data', 'only the signed bytes are stored';
};

is_tidy 'nothing is left in the store';

done_testing;
