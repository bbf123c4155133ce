package Test::Upload::Tus;

# A tus client, and what the store and the database have of its uploads.

use v5.36;

use Carp         qw(croak);
use Exporter     qw(import);
use MIME::Base64 qw(encode_base64);

use Test::Upload::Database;
use Test::Upload::Node;
use Test::Upload::Store;
use Test::Upload::Util qw(wait_until);

our @EXPORT = qw(TUS bearer metadata tus tus_post tus_create tus_patch tus_start tus_offset
  upload_row object_key stored pieces await_lock await_unlock);

use constant TUS => 'location /files/ { upload_api tus; upload_bucket inbox; upload_part_size 5m; }';

sub bearer ( $id = 'alice' ) { return ( Authorization => 'Bearer ' . Test::Upload::Node::secret($id) ) }

sub metadata (@pairs) {
    my @items;
    while ( my ( $key, $value ) = splice @pairs, 0, 2 ) {
        push @items, length $value ? "$key " . encode_base64( $value, '' ) : $key;
    }
    return ( 'Upload-Metadata' => join ',', @items );
}

# Options whose names begin with a capital are headers.
sub _options (%all) {
    my %headers = map { $_ => delete $all{$_} } grep { /^[A-Z]/ } keys %all;
    return ( %all, headers => { 'Tus-Resumable' => '1.0.0', %headers } );
}

sub _at ($offset) {
    return ( 'Upload-Offset' => $offset, 'Content-Type' => 'application/offset+octet-stream' );
}

sub tus ( $node, $method, $url, %options ) { return $node->request( $method, $url, _options(%options) ) }

# A creation; an undefined size is deferred.
sub tus_post ( $node, $size, %options ) {
    my $path = delete $options{path} // '/files/';
    return tus( $node, POST => $path, bearer,
        defined $size ? ( 'Upload-Length' => $size ) : ( 'Upload-Defer-Length' => 1 ), %options );
}

sub tus_create (@arguments) {
    my $reply = tus_post(@arguments);
    $reply->status == 201 or croak 'creation failed: ', $reply->status, ' ', $reply->body;
    return $reply->header('Location');
}

sub tus_patch ( $node, $url, $offset, $bytes, %options ) {
    return tus( $node, PATCH => $url, _at($offset), body => $bytes, %options );
}

# Sends a PATCH's head on a connection, and returns what its start() does.
sub tus_start ( $connection, $url, $offset, %options ) {
    return $connection->start( PATCH => $url =~ s{^\w+://[^/]+}{}r, _options( _at($offset), %options ) );
}

sub tus_offset ( $node, $url ) {
    my $reply = tus( $node, HEAD => $url );
    return $reply->header('Upload-Offset') // 'status ' . $reply->status;
}

sub _sql (@query) { return Test::Upload::Database->shared->sql(@query) }

sub upload_row ($url) { return _sql( 'SELECT * FROM upload.uploads WHERE token = $1', $url =~ m{(\w+)$} )->[0] }

sub object_key ($url) { return join '/', upload_row($url)->@{qw(bucket path)} }

sub stored ($url) { return Test::Upload::Store->shared->get( object_key($url) ) }

# Such as "direct 5242880, staged 10, padded 3".
sub pieces ($url) {
    return join ', ', map { $_->{piece} } _sql( <<~'END', upload_row($url)->{id} )->@*;
        SELECT CASE WHEN staged IS NULL THEN 'direct ' WHEN padded_md5 IS NULL THEN 'staged '
                    ELSE 'padded ' END || size AS piece
          FROM upload.parts WHERE upload_id = $1 ORDER BY number
        END
}

sub _locks ($url) {
    return scalar _sql( 'SELECT fence FROM upload.leases WHERE upload_id = $1 AND part = 0', upload_row($url)->{id} )->@*;
}

sub await_lock ($url) {
    return wait_until { _locks($url) } 'the lock to be taken';
}

sub await_unlock ($url) {
    return wait_until { !_locks($url) } 'the lock to be released';
}

1;
