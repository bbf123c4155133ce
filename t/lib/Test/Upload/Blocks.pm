package Test::Upload::Blocks;

# Runs Test::Nginx::Socket blocks against a node of this harness.  Test::Nginx
# sends the requests and checks the replies.  Its own way of starting nginx is
# not used: that listens on every address and kills a slow exit.

use v5.36;

use Test::Upload       ();
use Test::Upload::Util qw(PATIENCE temp_dir);

BEGIN {
    local $ENV{TEST_NGINX_SERVROOT} = temp_dir('servroot');
    local $ENV{TEST_NGINX_TIMEOUT}  = PATIENCE;
    require Test::Nginx::Socket;
}

use Exporter qw(import);

our @EXPORT = ( qw(run_blocks), @Test::Upload::EXPORT );

Test::Upload->import;

# Takes a section out of the block, so that Test::Nginx does not act on it.
sub _take ( $block, $name ) {
    my $values = delete $block->{$name} or return undef;
    return $values->[0] // '';
}

sub _patterns ($section) {
    return map { ref ? $_ : qr/\Q$_/ }
      ref $section eq 'ARRAY' ? @$section : ref $section ? $section : split /\n/, $section // '';
}

sub _options ( $block, %defaults ) {
    my %options = ( server => '', http => '', main => '', %defaults );
    my %names   = ( config => 'server', http_config => 'http', main_config => 'main' );

    for my $section ( keys %names ) {
        $options{ $names{$section} } = _take( $block, $section ) // next;
    }

    s/\$(TEST_NGINX_\w+)/$ENV{$1} \/\/ die "$1 is not set\n"/ge for @options{ values %names };

    my ( undef, %files ) = split /^>>> (\S+)\n/m, _take( $block, 'user_files' ) // '';
    $options{files} = { %{ $options{files} // {} }, %files };
    return %options;
}

sub _send ( $block, $node ) {
    my @wanted   = _patterns( _take( $block, 'error_log' ) );
    my @unwanted = _patterns( _take( $block, 'no_error_log' ) );
    my $before   = length $node->log;

    ## no critic (ProhibitNoWarnings)
    no warnings 'once';
    local $Test::Nginx::Util::ServerPort          = $node->port;
    local $Test::Nginx::Util::ServerPortForClient = $node->port;
    local *Test::Nginx::Socket::ServerPort          = \$node->port;
    local *Test::Nginx::Socket::ServerPortForClient = \$node->port;

    Test::Nginx::Socket::server_addr('127.0.0.1');
    $Test::Nginx::Util::RunTestHelper->( $block, 0, 0 );

    my $log = sub { substr $node->log, $before };

    for my $pattern (@wanted) {
        my $found = eval { wait_until( sub { $log->() =~ $pattern }, $pattern, 10 ) };
        ok( $found, $block->name . " - $pattern is logged" );
    }
    unlike( $log->(), $_, $block->name . " - $_ is not logged" ) for @unwanted;
    return;
}

# Runs the blocks after __DATA__ in order and ends the file.  The arguments are
# those of node(); nginx restarts only when a block's configuration differs.
sub run_blocks (%defaults) {
    my ( $node, $running );

    for my $block ( Test::Base::blocks() ) {
        my %options = _options( $block, %defaults );

        if ( defined _take( $block, 'must_die' ) ) {
            my $error = config_error(%options);
            isnt( $error, '', $block->name . ' - nginx -t fails' );
            like( $error, $_, $block->name . ' - and says why' ) for _patterns( _take( $block, 'error_log' ) );
            next;
        }

        my $wanted = join "\0", @options{qw(server http main)}, map { ( $_, $options{files}{$_} ) }
          sort keys $options{files}->%*;

        $node    = $node ? $node->restart(%options) : node(%options) if $wanted ne ( $running // '' );
        $running = $wanted;
        _send( $block, $node );
    }
    return done_testing();
}

1;
