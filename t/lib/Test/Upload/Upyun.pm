package Test::Upload::Upyun;

# One file's upload by UPYUN's form protocol, a request at a time.

use v5.36;

use Digest::MD5  qw(md5_hex);
use Encode       qw(decode_utf8 encode_utf8);
use Exporter     qw(import);
use JSON::XS     ();
use MIME::Base64 qw(encode_base64);
use Test::More;

use Test::Upload::Node;
use Test::Upload::Util qw(KiB data);

our @EXPORT = qw(upyun sign signed urlencoded multipart fields_of is_error);

# The MD5 of the sorted pairs and the secret.
sub sign ( $fields, $secret ) {
    return md5_hex( encode_utf8( join '', map( { $_ . $fields->{$_} } sort keys %$fields ), $secret ) );
}

# The two fields of a form, as pairs.  An undefined member is left out.
sub signed ( $policy, $secret ) {
    my %members = ( expiration => time + 3600, %$policy );
    delete @members{ grep { !defined $members{$_} } keys %members };

    my $json = JSON::XS->new->utf8->encode( \%members );
    return ( policy => encode_base64( $json, '' ), signature => sign( \%members, $secret ) );
}

# These two return the options of a request.
sub urlencoded (@pairs) {
    my @items;
    while ( my ( $name, $value ) = splice @pairs, 0, 2 ) {
        push @items, "$name=" . $value =~ s/(\W)/sprintf '%%%02X', ord $1/ager;
    }
    return ( body => join( '&', @items ), headers => { 'Content-Type' => 'application/x-www-form-urlencoded' } );
}

# The shape: boundary, preamble, ending, lengths, and by a field's name the
# text that follows that name.
sub multipart ( $pairs, %shape ) {
    my $boundary = $shape{boundary} // 'Xq7boundary';
    my @pairs    = @$pairs;
    my $body     = $shape{preamble} // '';

    while ( my ( $name, $value ) = splice @pairs, 0, 2 ) {
        $body .= qq{--$boundary\r\nContent-Disposition: form-data; name="$name"}
          . ( $shape{$name} // '' )
          . ( $shape{lengths} ? "\r\nContent-Length: " . length $value : '' )
          . "\r\n\r\n$value\r\n";
    }

    return (
        body    => "$body--$boundary--" . ( $shape{ending} // "\r\n" ),
        headers => { 'Content-Type' => "multipart/form-data; boundary=$boundary" }
    );
}

# The fields of a query or of an urlencoded body.
sub fields_of ($text) {
    return { map { decode_utf8(s/%(..)/chr hex $1/ger) } map { split /=/, $_, 2 } split /&/, $text };
}

sub is_error ( $reply, $code, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $got = eval { $reply->json->{error_code} } // 'no code';
    return is( $reply->status . " $got", substr( $code, 0, 3 ) . " $code", $name ) || diag $reply->body;
}

# Options: path, bucket, key, and "blocks" (their bytes) or "bytes" and "size".
sub upyun ( $node, %options ) {
    state $count = 0;
    $count++;

    my $self = { node => $node, path => "/file-$count.txt", bucket => 'demo', key => 'alice', %options };

    $self->{bytes}  //= $self->{blocks} ? join '', $self->{blocks}->@* : data( 250 * KiB, $count );
    $self->{blocks} //= [ unpack '(a' . ( $self->{size} // 100 * KiB ) . ')*', $self->{bytes} ];

    return bless $self, __PACKAGE__;
}

# The object's key in the store.
sub object ($self) { return encode_utf8("$self->{bucket}$self->{path}") }

sub post ( $self, %options ) {
    return $self->{node}->request( POST => "/$self->{bucket}/", %options );
}

sub init_policy ( $self, %more ) {
    return {
        path        => $self->{path},
        file_blocks => scalar $self->{blocks}->@*,
        file_size   => length $self->{bytes},
        file_hash   => md5_hex( $self->{bytes} ),
        %more
    };
}

sub init ( $self, %more ) {
    my $reply = $self->post(
        urlencoded( signed( $self->init_policy(%more), Test::Upload::Node::secret( $self->{key} ) ) ) );

    @$self{qw(token secret)} = $reply->json->@{qw(save_token token_secret)} if $reply->status == 200;
    return $reply;
}

# The pairs of a block's form, with the file last.
sub block_form ( $self, $index, %more ) {
    my $bytes  = delete $more{bytes} // $self->{blocks}[$index];
    my %policy = ( save_token => $self->{token}, block_index => $index, block_hash => md5_hex($bytes), %more );

    return [ signed( \%policy, $self->{secret} ), file => $bytes ];
}

sub block ( $self, $index, %more ) {
    return $self->post( multipart( $self->block_form( $index, %more ) ) );
}

sub merge_request ( $self, %more ) {
    return urlencoded( signed( { save_token => $self->{token}, %more }, $self->{secret} ) );
}

sub merge ( $self, %more ) { return $self->post( $self->merge_request(%more) ) }

# The init and every block, which must succeed.
sub fill ( $self, %more ) {
    for my $index ( -1 .. $#{ $self->{blocks} } ) {
        my $reply = $index < 0 ? $self->init(%more) : $self->block($index);
        die "request $index of $self->{path}: ${\ $reply->body }\n" if $reply->status != 200;
    }
    return $self;
}

1;
