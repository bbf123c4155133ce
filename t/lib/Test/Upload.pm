package Test::Upload;

# What a test file imports: Test::More and the harness.  See docs/testing.md.

use v5.36;

use Digest::MD5 qw(md5 md5_hex);
use Exporter    qw(import);
use JSON::XS    qw(decode_json encode_json);
use MIME::Base64 ();
use Test::More import => ['!done_testing'];

use Test::Upload::Database;
use Test::Upload::HttpMock;
use Test::Upload::Node;
use Test::Upload::Postgres;
use Test::Upload::Store;
use Test::Upload::TcpProxy;
use Test::Upload::Util;

our @EXPORT = (
    ( grep { !/^\$/ } @Test::More::EXPORT ), @Test::Upload::Util::EXPORT,
    qw(node config_error secret http store store_proxy receiver database
      new_database sql sql_value postgres database_proxy is_bytes md5_hex
      content_md5 decode_json encode_json)
);

sub node (%options) { return Test::Upload::Node->new(%options)->start }

sub config_error (%options) {
    return Test::Upload::Node->new(%options)->config_error;
}

sub secret ( $id = 'alice' ) { return Test::Upload::Node::secret($id) }

sub http ( $method, $url, %options ) {
    my ( $scheme, $host, $port, $path ) =
      $url =~ m{^(https?)://((?:127\.0\.0\.1|localhost):(\d+))(.*)}s
      or die "not a URL on loopback: $url\n";

    return Test::Upload::Client->new(
        port => $port,
        host => $host,
        tls  => $scheme eq 'https'
    )->request( $method, $path =~ s{^(?!/)}{/}r, %options );
}

sub store () { return Test::Upload::Store->shared }

sub store_proxy (%options) {
    return Test::Upload::HttpMock->new( backend => store->port, %options );
}

sub receiver (%options) { return Test::Upload::HttpMock->new(%options) }

sub database ()          { return Test::Upload::Database->shared }
sub new_database ()      { return Test::Upload::Database->create }
sub sql (@query)         { return database->sql(@query) }
sub sql_value (@query)   { return database->value(@query) }
sub postgres (@settings) { return Test::Upload::Postgres->new(@settings) }

sub database_proxy ( $database = database ) {
    return Test::Upload::TcpProxy->new( database => $database );
}

sub content_md5 ($bytes) { return MIME::Base64::encode_base64( md5($bytes), '' ) }

# Like is(), but a failure shows where the bytes part and not all of them.
sub is_bytes ( $got, $expected, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    return 1 if ok( defined $got && $got eq $expected, $name );
    return diag('got nothing') if !defined $got;

    ( $got ^. $expected ) =~ /\A\0*/;
    return diag( sprintf 'got %d bytes, expected %d; they agree up to byte %d',
        length $got, length $expected, $+[0] );
}

my $checked;

# Ends the file: every node must quit gracefully and have a clean log.
sub done_testing () {
    $checked = 1;

    Test::Upload::Wire->close_all;
    Test::Upload::Mock->clear_all;
    $_->finish for Test::Upload::Node->all;

    return Test::More::done_testing();
}

END {
    my @nodes = Test::Upload::Node->all;

    if ( !$checked || !Test::More->builder->is_passing ) {
        diag( $_->log_tail ) for @nodes;
    }

    if ( @nodes && !$checked ) {
        diag('the file did not reach the done_testing of Test::Upload');
        $? ||= 1;    ## no critic (RequireLocalizedPunctuationVars)
    }
}

1;
