package Test::Upload::Figshare;

# The steps that tests of the Figshare front have in common.

use v5.36;

use Carp     qw(croak);
use Exporter qw(import);
use Test::Upload;

our @EXPORT = qw(as create info put_part put_parts ended object_key stored
  nothing_left is_refused new_article new_file v2);

# The headers with which a key speaks.
sub as ( $id = 'alice' ) { return { Authorization => 'token ' . secret($id) } }

sub _location ($reply) {
    croak 'not created: ', $reply->status, ' ', $reply->body if $reply->status != 201;
    return $reply->header('Location');
}

# A request with alice's key, unless the options have other headers.
sub v2 ( $node, $method, $url, %options ) {
    return $node->request( $method, $url, headers => as, %options );
}

# A size that Perl has used as text would be sent as text.
sub _file (%fields) { return ( json => { name => 'a.bin', %fields, size => 0 + $fields{size} } ) }

# These three return the URL of what they have made.
sub create ( $node, %fields ) {
    return _location( v2( $node, POST => '/upload', _file(%fields) ) );
}

sub new_article ( $node, %options ) {
    return _location(
        v2( $node, POST => '/v2/account/articles', json => { title => 'Data' }, %options ) );
}

sub new_file ( $node, $article, %fields ) {
    return _location( v2( $node, POST => "$article/files", _file(%fields) ) );
}

sub info ( $node, $url ) { return $node->request( GET => $url )->json }

# Sends the part's range of the file.
sub put_part ( $node, $url, $number, $file, %options ) {
    my ( $start, $end ) = info( $node, "$url/$number" )->@{qw(startOffset endOffset)};

    return $node->request(
        PUT  => "$url/$number",
        body => substr( $file, $start, $end - $start + 1 ),
        %options
    );
}

# Sends the given parts, or all of them in order.
sub put_parts ( $node, $url, $file, @numbers ) {
    for my $number ( @numbers ? @numbers : 1 .. info( $node, $url )->{partsCount} ) {
        my $reply = put_part( $node, $url, $number, $file );
        croak "part $number: ", $reply->status if $reply->status != 200;
    }
    return $url;
}

# Waits until the upload is no longer pending, and returns its info.
sub ended ( $node, $url ) {
    return wait_until {
        my $info = info( $node, $url );
        $info->{status} ne 'PENDING' && $info;
    }
    'the end of the upload';
}

# The key, under the store's prefix, that a completed upload's info points to.
sub object_key ($info) {
    my $prefix = store->prefix;
    my ($key) = ( $info->{storageLocation} // '' ) =~ m{/\Q$prefix\E/(.*)}
      or croak "no object: the upload is $info->{status}";

    return $key =~ s/%([[:xdigit:]]{2})/chr hex $1/ger;
}

# The bytes of the upload's object, once there is one.
sub stored ( $node, $url ) { return store->get( object_key( ended( $node, $url ) ) ) }

# Asserts that the store comes to hold just these keys, and the database no lock.
sub nothing_left ( $name, @keys ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $expected = join ' ', sort(@keys), 'locks=0';
    my $got;
    my $settled = sub {
        my $objects = store->list('');

        $got = join ' ', sort(@$objects),
          ( map { "multipart=$_->{key}" } store->uploads('')->@* ),
          'locks=' . sql_value('SELECT count(*) FROM upload.leases');
        return $got eq $expected;
    };

    eval { wait_until { $settled->() } 'a tidy store' } or diag $@;
    return is( $got, $expected, $name );
}

# Asserts a reply's status and its cause.
sub is_refused ( $reply, $status, $cause, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    return like( $reply->status . ' ' . ( $reply->header('X-Upload-Error') // '' ),
        qr/^$status $cause\b/, $name );
}

1;
