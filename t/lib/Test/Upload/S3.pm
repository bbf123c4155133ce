package Test::Upload::S3;

# An S3 client of one bucket, which can sign and frame a request in every way.

use v5.36;

use Carp         qw(croak);
use Digest::MD5  qw(md5_hex);
use Digest::SHA  qw(hmac_sha1 hmac_sha256 sha1 sha256 sha256_hex);
use Exporter     qw(import);
use List::Util   qw(pairmap reduce);
use MIME::Base64 qw(encode_base64);
use POSIX        qw(strftime);

use Test::Upload::Client;
use Test::Upload::Node;
use Test::Upload::Scdi qw(combined_etag is_tidy);
use Test::Upload::Store;

our @EXPORT = qw(S3 s3 verdict digest checksum flipped part_list combined_etag is_tidy);

use constant S3 => 'location / { upload_api s3; upload_s3_domain s3.test; }';

my $SUBRESOURCE = qr/^(?:acl|delete|location|partNumber|uploadId|uploads|response-.*)$/;

# reflected polynomials, and how to pack the result
my %CRC = (
    crc32     => [ 0xEDB88320,                    'N' ],
    crc32c    => [ 0x82F63B78,                    'N' ],
    crc64nvme => [ 0x9A6C9329 << 32 | 0xAC4BC9B5, 'Q>' ],
);

# Options, which a single call may override: id, secret, bucket, and
#   auth      v4, v2, v4-url or v2-url
#   time      of signing; expires, a URL's life
#   virtual   the bucket goes into the host's name
#   h2, tls   the transport
sub s3 ( $node, %options ) {
    return bless { node => $node, id => 'alice', bucket => 'photos', auth => 'v4', %options },
      __PACKAGE__;
}

sub with ( $self, %options ) { return bless { %$self, %options }, ref $self }

# A reply's status, followed by its error's code if it has one.
sub verdict ($reply) {
    return join ' ', $reply->status, $reply->body =~ /^[^\n]*\s*<Error>/ ? $reply->xml('Code') : ();
}

sub base64 ($bytes) { return encode_base64( $bytes, '' ) }

sub crc_table ($polynomial) {
    return [ map { reduce { $a & 1 ? $a >> 1 ^ $polynomial : $a >> 1 } $_, 1 .. 8 } 0 .. 255 ];
}

sub digest ( $kind, $bytes ) {
    return sha1($bytes)   if $kind eq 'sha1';
    return sha256($bytes) if $kind eq 'sha256';

    my ( $polynomial, $format ) = $CRC{$kind}->@*;
    my $table = $CRC{$kind}[2] //= crc_table($polynomial);
    my $ones  = $format eq 'N' ? 0xFFFFFFFF : ~0;
    my $crc   = $ones;

    for my $piece ( unpack '(a65536)*', $bytes ) {
        $crc = $table->[ ( $crc ^ $_ ) & 255 ] ^ $crc >> 8 for unpack 'C*', $piece;
    }
    return pack $format, $crc ^ $ones;
}

sub checksum ( $kind, $bytes ) { return base64( digest( $kind, $bytes ) ) }

# The same bytes but for one bit, by default in the middle.
sub flipped ( $bytes, $at = length($bytes) >> 1 ) {
    vec( $bytes, $at, 8 ) ^= 1;
    return $bytes;
}

# The body of a Complete, from [ number, ETag, further XML ].
sub part_list (@parts) {
    return join '', '<CompleteMultipartUpload>',
      ( map { sprintf '<Part><PartNumber>%s</PartNumber><ETag>%s</ETag>%s</Part>', @$_[ 0, 1 ], $_->[2] // '' } @parts ),
      '</CompleteMultipartUpload>';
}

sub query_text (%query) {
    my %escaped = map { Test::Upload::Store::escape($_) } %query;
    return join '&', map { "$_=$escaped{$_}" } sort keys %escaped;
}

sub target ( $r, %more ) {
    my $query = query_text( $r->{query}->%*, %more );
    return Test::Upload::Store::escape_path( $r->{path} ) . ( length $query ? "?$query" : '' );
}

sub stamp ($r) { return strftime '%Y%m%dT%H%M%SZ', gmtime $r->{time} }
sub scope ($r) { return substr( stamp($r), 0, 8 ) . '/us-east-1/s3/aws4_request' }

sub sign_lines ( $r, $algorithm, @lines ) {
    return unpack 'H*', reduce { hmac_sha256( $b, $a ) } "AWS4$r->{secret}", split( m{/}, scope($r) ),
      join "\n", $algorithm, stamp($r), scope($r), @lines;
}

sub sign_v4 ($r) {
    return Test::Upload::Store::sign( @$r{qw(method path)},
        %$r{qw(id secret host query headers body time)} );
}

sub sign_v4_url ($r) {
    my %headers = ( host => $r->{host}, $r->{headers}->%* );
    my @names   = sort keys %headers;
    my %auth    = (
        'X-Amz-Algorithm'     => 'AWS4-HMAC-SHA256',
        'X-Amz-Credential'    => "$r->{id}/" . scope($r),
        'X-Amz-Date'          => stamp($r),
        'X-Amz-Expires'       => $r->{expires},
        'X-Amz-SignedHeaders' => join( ';', @names ),
    );

    my $canonical = join "\n", $r->{method}, split( /\?/, target( $r, %auth ) ),
      ( map { "$_:$headers{$_}" } @names ), '', $auth{'X-Amz-SignedHeaders'}, 'UNSIGNED-PAYLOAD';

    $auth{'X-Amz-Signature'} = sign_lines( $r, 'AWS4-HMAC-SHA256', sha256_hex($canonical) );
    return ( target( $r, %auth ), \%headers );
}

sub signature_v2 ( $r, $date ) {
    my ( $headers, $query ) = @$r{qw(headers query)};
    my $subresources = join '&', map { length $query->{$_} ? "$_=$query->{$_}" : $_ }
      grep { /$SUBRESOURCE/ } sort keys %$query;

    my $text = join "\n", $r->{method}, ( map { $_ // '' } @$headers{qw(content-md5 content-type)} ),
      $date, ( map { "$_:$headers->{$_}" } grep { /^x-amz-/ } sort keys %$headers ),
      ( $r->{virtual} ? "/$r->{bucket}" : '' )
      . Test::Upload::Store::escape_path( $r->{path} )
      . ( length $subresources ? "?$subresources" : '' );

    return base64( hmac_sha1( $text, $r->{secret} ) );
}

sub sign_v2 ($r) {
    my ( $weekday, $month, $day, $clock, $year ) = split ' ', gmtime $r->{time};
    my $date = "$weekday, $day $month $year $clock GMT";

    return ( target($r),
        { $r->{headers}->%*, host => $r->{host}, date => $date, authorization => "AWS $r->{id}:" . signature_v2( $r, $date ) } );
}

sub sign_v2_url ($r) {
    my $expires = $r->{time} + $r->{expires};

    return ( target( $r, AWSAccessKeyId => $r->{id}, Expires => $expires, Signature => signature_v2( $r, $expires ) ),
        { $r->{headers}->%*, host => $r->{host} } );
}

# The body as aws-chunked; with a seed, its chunks and trailer are signed.
sub frame ( $r, $previous ) {
    my $framed = '';

    for my $chunk ( unpack( '(a' . ( $r->{chunk} // 65536 ) . ')*', $r->{body} ), '' ) {
        $previous &&= sign_lines( $r, 'AWS4-HMAC-SHA256-PAYLOAD', $previous, sha256_hex(''), sha256_hex($chunk) );
        $framed .= sprintf "%x%s\r\n", length $chunk, $previous ? ";chunk-signature=$previous" : '';
        $framed .= "$chunk\r\n" if length $chunk;
    }

    return "$framed\r\n" if !$r->{trailer};

    my $trailer = "x-amz-checksum-$r->{trailer}:" . ( $r->{claim} // checksum( @$r{qw(trailer body)} ) );
    $previous &&= sign_lines( $r, 'AWS4-HMAC-SHA256-TRAILER', $previous, sha256_hex("$trailer\n") );

    return "$framed$trailer\r\n" . ( $previous ? "x-amz-trailer-signature:$previous\r\n" : '' ) . "\r\n";
}

sub payload_headers ($r) {
    return () if !$r->{payload};
    return ( 'x-amz-content-sha256' => 'UNSIGNED-PAYLOAD' ) if $r->{payload} eq 'unsigned';

    return (
        'content-encoding'             => 'aws-chunked',
        'x-amz-decoded-content-length' => length $r->{body},
        'x-amz-content-sha256'         => $r->{payload} eq 'chunks'
        ? 'STREAMING-UNSIGNED-PAYLOAD-TRAILER'
        : 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD' . ( $r->{trailer} ? '-TRAILER' : '' ),
        $r->{trailer} ? ( 'x-amz-trailer' => "x-amz-checksum-$r->{trailer}" ) : (),
    );
}

# A signed request, as { method, target, headers, body }, which a test may
# change before it is sent.  With no key it is about the bucket.  Options:
#   query, headers, body, chunked
#   payload   unsigned, chunks or signed-chunks; by default the SHA-256
#   trailer   the kind of checksum after the chunks; claim, its value
sub prepare ( $self, $method, $key, %options ) {
    my $r = { time => time, expires => 600, query => {}, %$self, %options, method => $method };

    $r->{secret} //= Test::Upload::Node::secret( $r->{id} );
    $r->{port}   //= $r->{node}->port;
    $r->{host}   //= ( $r->{virtual} ? "$r->{bucket}.s3.test" : '127.0.0.1' ) . ":$r->{port}";
    $r->{path}   //= '/' . join '/', $r->{virtual} ? () : $r->{bucket}, $key // ();
    $r->{headers} = { payload_headers($r), pairmap { lc $a => $b } %{ $r->{headers} // {} } };

    my %signers = ( v4 => \&sign_v4, v2 => \&sign_v2, 'v4-url' => \&sign_v4_url, 'v2-url' => \&sign_v2_url );
    @$r{qw(target headers)} = $signers{ $r->{auth} }->($r);

    if ( ( $r->{payload} // '' ) =~ /chunks/ ) {
        $r->{body} = frame( $r, $r->{payload} eq 'chunks' ? undef : substr $r->{headers}{authorization}, -64 );
    }
    return $r;
}

sub submit ( $self, $r ) {
    my @request = ( @$r{qw(method target)}, %$r{qw(headers body chunked)} );

    return $r->{node}->request( @request, %$r{qw(h2 tls)} ) if $r->{node};
    return Test::Upload::Client->new( port => $r->{port} )->request(@request);
}

# Sends only the head, with Expect, and returns the connection.
sub begin ( $self, $r ) {
    return $r->{node}->connect->start(
        @$r{qw(method target)},
        length  => $r->{length} // length $r->{body},
        headers => { $r->{headers}->%*, Expect => '100-continue' }
    );
}

sub call ( $self, @request ) { return $self->submit( $self->prepare(@request) ) }

sub get ( $self, $key, %options ) { return $self->call( GET => $key, %options ) }

sub put ( $self, $key, $bytes, %options ) { return $self->call( PUT => $key, body => $bytes, %options ) }

sub list ( $self, %query ) { return $self->call( GET => undef, query => \%query ) }

# Creates an upload, and returns a client whose further calls are about it.
sub create ( $self, $key, %headers ) {
    my $reply = $self->call( POST => $key, query => { uploads => '' }, headers => \%headers );
    my $id    = $reply->xml('UploadId') // croak "cannot create $key: ", $reply->body;

    return $self->with( key => $key, upload => $id, created => $reply );
}

sub about ( $self, $method, %options ) {
    return $self->prepare( $method, $self->{key}, %options,
        query => { uploadId => $self->{upload}, %{ $options{query} // {} } } );
}

sub prepare_part ( $self, $number, $bytes, %options ) {
    return $self->about( PUT => query => { partNumber => $number }, body => $bytes, %options );
}

sub part ( $self, @part ) { return $self->submit( $self->prepare_part(@part) ) }

sub parts ( $self, %query ) { return $self->submit( $self->about( GET => query => \%query ) ) }
sub abort ($self)           { return $self->submit( $self->about('DELETE') ) }

sub complete_with ( $self, $xml, %headers ) {
    return $self->submit( $self->about( POST => body => $xml, headers => \%headers ) );
}

# Completes with a list of numbers and bytes.
sub complete ( $self, $parts, %headers ) {
    return $self->complete_with( part_list( pairmap { [ $a, '"' . md5_hex($b) . '"' ] } @$parts ), %headers );
}

1;
