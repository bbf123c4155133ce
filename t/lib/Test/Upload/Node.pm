package Test::Upload::Node;

# One running nginx: a master and its workers, in a folder of their own.

use v5.36;

use Carp       qw(croak);
use List::Util qw(any max sum0);
use Test::More ();

use Test::Upload::Client;
use Test::Upload::Config;
use Test::Upload::H2;
use Test::Upload::Task;
use Test::Upload::Util qw(at_exit free_port read_file run setting temp_dir wait_until write_file);

my %OPTIONS = map { $_ => 1 } qw(server http main workers keys database database_options
  store storage_options bare h3 env log_level files);

my $TROUBLE = qr/\[(?:alert|emerg)\]|Sanitizer|runtime error:/;

my @started;

sub all ($) { return @started }

sub secret ($id) { return "$id-secret-0123456789abcdef" }

sub new ( $class, %options ) {
    my $self = bless {
        dir       => temp_dir('nginx'),
        workers   => 1,
        log_level => $ENV{TEST_LOG_LEVEL} // 'info',
        allowed   => [],
        ( map { $_ => '' } qw(server http main) ),
        ( map { $_ => free_port } qw(port h2_port tls_port) ),
    }, $class;

    my $keys = sprintf "alice %s *\nbob %s bob,bob-*\n", secret('alice'), secret('bob');
    return $self->_configure( keys => $keys, %options );
}

sub _configure ( $self, %options ) {
    croak "unknown option of a node: $_" for grep { !$OPTIONS{$_} } keys %options;
    %$self = ( %$self, %options );

    $self->set_keys( $options{keys} ) if defined $options{keys};
    write_file( "$self->{dir}/$_", $options{files}{$_} ) for keys %{ $options{files} // {} };
    write_file( "$self->{dir}/nginx.conf", Test::Upload::Config::text($self) );
    return $self;
}

sub dir       ($self) { return $self->{dir} }
sub pid       ($self) { return $self->{pid} }
sub port      ($self) { return $self->{port} }
sub h2_port   ($self) { return $self->{h2_port} }
sub tls_port  ($self) { return $self->{tls_port} }
sub keys_file ($self) { return "$self->{dir}/upload.keys" }

sub url     ( $self, $path = '' ) { return "http://127.0.0.1:$self->{port}$path" }
sub h2_url  ( $self, $path = '' ) { return "http://127.0.0.1:$self->{h2_port}$path" }
sub tls_url ( $self, $path = '' ) { return "https://127.0.0.1:$self->{tls_port}$path" }

sub set_keys ( $self, $text ) { return write_file( $self->keys_file, $text ) }

# Starting and stopping

sub _command ($self) {
    my $env = $self->{env} // {};
    return ( 'env', ( map { "$_=$env->{$_}" } keys %$env ),
        setting('TEST_NGINX_BINARY'), -p => "$self->{dir}/", -c => 'nginx.conf', -e => 'stderr' );
}

# What "nginx -t" objects to; the empty string if nothing.
sub config_error ($self) {
    local $ENV{ASAN_OPTIONS} = ( $ENV{ASAN_OPTIONS} // '' ) . ':detect_leaks=0';
    my $test = run( $self->_command, '-t' );

    croak "nginx -t crashed: $test->{err}" if $test->{status} > 1 || $test->{err} =~ /Sanitizer|runtime error:/;
    return $test->{status} ? $test->{err} : '';
}

sub _await_workers ( $self, @old ) {
    my %old = map { $_ => 1 } @old;

    return wait_until {
        Test::Upload::Task::alive( $self->{pid} ) or croak "nginx has exited:\n", $self->log_tail;
        my @ready = grep { !$old{$_} || _is_paused($_) } $self->workers;
        @ready == $self->workers && $self->{workers} <= grep { !$old{$_} } @ready;
    }
    "nginx's workers";
}

sub start ( $self, %options ) {
    croak 'the node is running already' if $self->{pid};
    $self->_configure(%options);

    if ( !any { $_ == $self } @started ) {
        push @started, $self;
        at_exit sub { $self->kill };
    }

    $self->{pid} = Test::Upload::Task::spawn( ("$self->{dir}/error.log") x 2, $self->_command );
    $self->_await_workers;
    return $self;
}

# Returns when new workers serve and the old ones accept no more connections.
sub reload ( $self, %options ) {
    my @old = $self->processes;

    if (%options) {
        my $error = $self->_configure(%options)->config_error;
        croak $error if $error;
    }

    CORE::kill HUP => $self->{pid};
    $self->_await_workers(@old);
    return $self;
}

# Quits gracefully and waits for the end.
sub stop ($self) {
    my $pid = $self->{pid} or return $self;

    CORE::kill CONT => $self->processes;
    CORE::kill QUIT => $pid;
    wait_until { !Test::Upload::Task::alive($pid) } 'nginx to quit';
    waitpid delete $self->{pid}, 0;
    return $self;
}

sub restart ( $self, %options ) { return $self->stop->start(%options) }

sub _kill (@pids) {
    CORE::kill KILL => @pids;
    return wait_until { !any { Test::Upload::Task::alive($_) } @pids } 'killed processes to end';
}

# kill -9 for the master and every worker.
sub kill ($self) {
    my $pid = $self->{pid} or return $self;

    CORE::kill STOP => $pid;
    _kill( $self->processes, $pid );
    waitpid delete $self->{pid}, 0;
    return $self;
}

# Workers

# All of the master's children, old workers included.
sub processes ($self) { return Test::Upload::Task::children_of( $self->{pid} ) }

# The workers that take new connections.
sub workers ($self) {
    return grep { ( read_file("/proc/$_/cmdline") // '' ) =~ /^nginx: worker process(?! is)/ } $self->processes;
}

sub _is_paused ($pid) { return ( ( Test::Upload::Task::status($pid) )[0] // '' ) eq 'T' }

# kill -9 for the given workers, or for all; returns when others stand in.
sub kill_workers ( $self, @pids ) {
    @pids = $self->workers if !@pids;

    $self->allow_log(qr/worker process $_ exited on signal 9|was locked by $_\b/) for @pids;
    _kill(@pids);
    $self->_await_workers;
    return $self;
}

sub pause ( $self, @pids ) {
    @pids = $self->workers if !@pids;

    CORE::kill STOP => @pids;
    wait_until { !any { !_is_paused($_) } @pids } 'workers to pause';
    return $self;
}

sub resume ( $self, @pids ) {
    CORE::kill CONT => @pids ? @pids : $self->processes;
    return $self;
}

sub _figures ( $self, $file, $field ) {
    return map { read_file("/proc/$_/$file") =~ /^$field:\s*(\d+)/m ? $1 : croak "no $field for worker $_" }
      $self->workers;
}

sub rss          ($self) { return 1024 * max $self->_figures( status => 'VmRSS' ) }
sub peak_rss     ($self) { return 1024 * max $self->_figures( status => 'VmHWM' ) }
sub disk_written ($self) { return sum0 $self->_figures( io => 'write_bytes' ) }

sub descriptors ($self) { return scalar( () = map { glob "/proc/$_/fd/*" } $self->workers ) }

# Logs

sub log ( $self, $name = 'error.log' ) { return read_file("$self->{dir}/$name") // '' }

sub wait_log ( $self, $pattern, $name = 'error.log' ) {
    return wait_until { ( grep { /$pattern/ } split /\n/, $self->log($name) )[-1] } "$pattern in $name";
}

sub log_tail ($self) {
    my @lines = grep { !/\[(?:notice|debug)\]|closed keepalive/ } split /^/, $self->log;
    return join '', "The log of the node on port $self->{port} ends:\n", @lines[ max( 0, @lines - 25 ) .. $#lines ];
}

# Excuses an alert that the test provokes on purpose.
sub allow_log ( $self, $pattern ) {
    push $self->{allowed}->@*, $pattern;
    return $self;
}

sub troubles ($self) {
    return grep {
        my $line = $_;
        /$TROUBLE/ && !any { $line =~ $_ } $self->{allowed}->@*
    } split /\n/, $self->log;
}

sub finish ($self) {
    my @troubles = ( eval { $self->stop; 1 } ? () : $@, $self->troubles );

    return 1 if Test::More::ok( !@troubles, 'nginx quit, with no alert, crash or sanitizer report' );
    return Test::More::diag( join( "\n", @troubles ), "\n", $self->log =~ /^(=+\n==\d+==ERROR.*?^SUMMARY.*?\n)/ms );
}

# Clients

sub connect ( $self, %options ) {
    return Test::Upload::Client->new( port => $options{tls} ? $self->{tls_port} : $self->{port}, %options );
}

sub h2 ( $self, %options ) {
    return Test::Upload::H2->new( port => $options{tls} ? $self->{tls_port} : $self->{h2_port}, %options );
}

# One request on a new connection.  Of a whole URL only the path counts, so
# that a URL from one node can be sent to another.
sub request ( $self, $method, $target, %options ) {
    my $client = $options{h2} ? $self->h2( tls => $options{tls} ) : $self->connect( tls => $options{tls} );
    return $client->request( $method, $target =~ s{^https?://[^/]*}{}r, %options );
}

1;
