package Test::Upload::Store;

# A client of the real S3 server.  Keys are relative to the test's own prefix,
# which is emptied at exit.

use v5.36;

use Carp        qw(croak);
use Digest::SHA qw(hmac_sha256 sha256_hex);
use List::Util  qw(mesh pairmap reduce);
use POSIX       qw(strftime);

use Test::Upload::Client;
use Test::Upload::Util qw(at_exit setting unique write_file);

sub new ($class) {
    my $self = bless { prefix => unique('t') }, $class;
    at_exit sub { $self->empty };
    return $self;
}

sub shared ($class) { return state $store = $class->new }

sub port   ($)     { return setting('STORE_URL') =~ s/.*://r }
sub bucket ($)     { return setting('STORE_BUCKET') }
sub prefix ($self) { return $self->{prefix} }

sub credentials_file ($self) {
    return $self->{credentials} //= write_file( "$self->{prefix}.credentials", <<~"END" );
        [default]
        aws_access_key_id = ${\ setting('STORE_KEY_ID') }
        aws_secret_access_key = ${\ setting('STORE_KEY_SECRET') }
        END
}

sub escape ($text) { return $text =~ s/([^A-Za-z0-9._~-])/sprintf '%%%02X', ord $1/ger }

sub escape_path ($path) { return escape($path) =~ s{%2F}{/}gr }

# Signs with SigV4 and returns the target and the headers, for any S3 server.
# Options: id, secret, host, query, headers, body, region, time.
sub sign ( $method, $path, %options ) {
    my $date  = strftime '%Y%m%dT%H%M%SZ', gmtime( $options{time} // time );
    my @scope = ( substr( $date, 0, 8 ), $options{region} // 'us-east-1', 's3', 'aws4_request' );

    my %query = pairmap { escape($a) => escape($b) } %{ $options{query} // {} };
    my $query = join '&', map { "$_=$query{$_}" } sort keys %query;

    my %headers = (
        host                   => $options{host},
        'x-amz-date'           => $date,
        'x-amz-content-sha256' => sha256_hex( $options{body} // '' ),
        pairmap { lc $a => $b } %{ $options{headers} // {} }
    );
    my @names = sort keys %headers;

    my $canonical = join "\n", $method, escape_path($path), $query,
      ( map { "$_:$headers{$_}" =~ s/ +/ /gr } @names ), '', join( ';', @names ),
      $headers{'x-amz-content-sha256'};

    my $signature = reduce { hmac_sha256( $b, $a ) } "AWS4$options{secret}", @scope,
      join "\n", 'AWS4-HMAC-SHA256', $date, join( '/', @scope ), sha256_hex($canonical);

    $headers{authorization} = sprintf 'AWS4-HMAC-SHA256 Credential=%s, SignedHeaders=%s, Signature=%s',
      join( '/', $options{id}, @scope ), join( ';', @names ), unpack 'H*', $signature;

    return ( escape_path($path) . ( $query eq '' ? '' : "?$query" ), \%headers );
}

# Any call: on a key, or with undef on the bucket.  Options: query, headers, body.
sub request ( $self, $method, $key, %options ) {
    my ( $target, $headers ) = sign(
        $method, '/' . $self->bucket . ( defined $key ? "/$self->{prefix}/$key" : '' ),
        %options,
        id     => setting('STORE_KEY_ID'),
        secret => setting('STORE_KEY_SECRET'),
        host   => '127.0.0.1:' . $self->port
    );

    return Test::Upload::Client->new( port => $self->port )
      ->request( $method, $target, headers => $headers, body => $options{body} );
}

# The reply, or undef for 404; any other failure is fatal.
sub _call ( $self, $method, $key, %options ) {
    my $reply = $self->request( $method, $key, %options );

    return $reply if $reply->status < 300 && $reply->complete;
    return undef  if $reply->status == 404;
    croak "store: $method ", $key // '', ': ', $reply->status, ' ', substr $reply->body, 0, 500;
}

sub head   ( $self, $key ) { return $self->_call( HEAD   => $key ) }
sub delete ( $self, $key ) { return $self->_call( DELETE => $key ) }

sub get ( $self, $key ) {
    my $reply = $self->_call( GET => $key );
    return $reply && $reply->body;
}

sub put ( $self, $key, $bytes, %headers ) {
    return $self->_call( PUT => $key, body => $bytes, headers => \%headers );
}

sub _relative ( $self, @keys ) {
    return map { substr $_, length "$self->{prefix}/" } @keys;
}

# The keys of the objects, in order.
sub list ( $self, $under = '' ) {
    my %query = ( prefix => "$self->{prefix}/$under" );
    my @keys;

    while ( my $page = $self->_call( GET => undef, query => \%query ) ) {
        push @keys, $page->xml('Key');
        last if $page->xml('IsTruncated') ne 'true';
        $query{marker} = $keys[-1];
    }
    return [ $self->_relative(@keys) ];
}

# The unfinished multipart uploads, each as { key, id }.
sub uploads ( $self, $under = '' ) {
    my %query = ( uploads => '', prefix => "$self->{prefix}/$under" );
    my @uploads;

    while ( my $page = $self->_call( GET => undef, query => \%query ) ) {
        my @keys = $page->xml('Key');
        my @ids  = $page->xml('UploadId');

        push @uploads, pairmap { +{ key => $a, id => $b } } mesh [ $self->_relative(@keys) ], \@ids;
        last if $page->xml('IsTruncated') ne 'true';
        @query{qw(key-marker upload-id-marker)} = ( $keys[-1], $ids[-1] );
    }
    return \@uploads;
}

sub empty ($self) {
    $self->request( DELETE => $_->{key}, query => { uploadId => $_->{id} } ) for $self->uploads->@*;
    $self->delete($_) for $self->list->@*;
    return;
}

1;
