package Test::Upload::Scdi;

# A client of one bucket through SCDI, for any test that needs an object.

use v5.36;

use Digest::MD5 qw(md5 md5_hex);
use Exporter    qw(import);
use Test::More import => [qw(is_deeply)];

use Test::Upload::Database;
use Test::Upload::Node;
use Test::Upload::Store;
use Test::Upload::Util qw(wait_until);

our @EXPORT = qw(SCDI scdi combined_etag outcome is_tidy);

use constant SCDI => 'location /api/v1/ { upload_api scdi; }';

# Options: user, bucket, and h2 or tls for every request.
sub scdi ( $node, %options ) {
    return bless { node => $node, user => 'alice', bucket => 'docs', %options }, __PACKAGE__;
}

sub combined_etag (@parts) {
    return md5_hex( join '', map { md5($_) } @parts ) . '-' . @parts;
}

# A reply's status, followed by its error's name if it has one.
sub outcome ($reply) {
    return $reply->status if $reply->status < 400;
    return $reply->status . ' ' . $reply->json->{error};
}

# Once the jobs have run, ended uploads have left nothing but their objects.
sub is_tidy ($name) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my ( $database, $store ) = ( Test::Upload::Database->shared, Test::Upload::Store->shared );

    wait_until {
        !$database->value(
            'SELECT (SELECT count(*) FROM upload.jobs) + (SELECT count(*) FROM upload.leases)')
    } 'the jobs and locks to end';

    return is_deeply [ $store->list('.staging/'), $store->uploads('') ], [ [], [] ], $name;
}

sub path ( $self, $name, $query = undef ) {
    return join '', "/api/v1/$self->{user}/$self->{bucket}",
      length $name ? '/' . $name =~ s{([^\w./~-])}{sprintf '%%%02X', ord $1}ager : (),
      defined $query ? "?$query" : ();
}

sub headers ( $self, %more ) {
    return { APIKEY => Test::Upload::Node::secret( $self->{user} ), %more };
}

sub call ( $self, $method, $name, $query = undef, %options ) {
    return $self->{node}->request( $method, $self->path( $name, $query ),
        %$self{qw(h2 tls)}, %options, headers => $self->headers( %{ $options{headers} // {} } ) );
}

sub get ( $self, $name, %headers ) { return $self->call( GET => $name, undef, headers => \%headers ) }

sub put ( $self, $name, $bytes, %headers ) { return $self->part( $name, undef, $bytes, %headers ) }

sub create ( $self, $name, %headers ) {
    return $self->call( POST => $name, 'create', headers => \%headers );
}

sub part ( $self, $name, $number, $bytes, %headers ) {
    return $self->call(
        PUT => $name,
        defined $number ? "partNumber=$number" : undef,
        body    => $bytes,
        headers => { 'Content-MD5' => md5_hex($bytes), %headers }
    );
}

# Creates an upload and sends its parts, numbered from 1.
sub stage ( $self, $name, @parts ) {
    for my $reply ( $self->create($name), map { $self->part( $name, $_ + 1, $parts[$_] ) } keys @parts ) {
        $reply->status == 200 or die "cannot stage $name: ", $reply->body, "\n";
    }
    return;
}

sub complete ( $self, $name, $etag = undef, %headers ) {
    return $self->call( POST => $name, 'complete', headers => { 'Content-MD5' => $etag, %headers } );
}

1;
