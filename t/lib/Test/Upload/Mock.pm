package Test::Upload::Mock;

# A loopback server with one process for each connection, which follows rules
# that the test adds while it runs.  The processes share files in a folder.
# A subclass provides serve().

use v5.36;

use Carp  qw(croak);
use Fcntl qw(:flock);
use IO::Select;
use IO::Socket::INET;
use POSIX       ();
use Storable    qw(freeze thaw);
use Time::HiRes qw(sleep);

use Test::Upload::Rule;
use Test::Upload::Task;
use Test::Upload::Util qw(at_exit free_port read_file temp_dir wait_until write_file);

my @mocks;

sub new ( $class, %options ) {
    my $self = bless { port => free_port, dir => temp_dir('mock'), %options }, $class;

    $self->save( state => { rules => [], last_rule => 0, last_call => 0, forgotten => 0 } );
    push @mocks, $self;
    at_exit sub { $self->stop };
    return $self->start;
}

sub port ($self) { return $self->{port} }

sub save ( $self, $name, $value ) { return write_file( "$self->{dir}/$name", freeze($value) ) }

sub load ( $self, $name ) { return scalar thaw( read_file("$self->{dir}/$name") // return undef ) }

# Lets the code change the shared state, under a lock.
sub update ( $self, $code ) {
    open my $lock, '>', "$self->{dir}/lock" or croak "cannot lock $self->{dir}: $!";
    flock $lock, LOCK_EX;

    my $state  = $self->load('state');
    my $result = $code->($state);
    $self->save( state => $state );

    close $lock;
    return $result;
}

sub _accept_loop ( $self, $listener, $test ) {
    local $SIG{CHLD} = 'IGNORE';
    setpgrp;

    # The test's own connections must end when the test closes them.
    my $null = POSIX::open('/dev/null');
    for my $fd ( map { m{(\d+)$} } grep { -S } glob '/proc/self/fd/*' ) {
        POSIX::dup2( $null, $fd ) if $fd > 2 && $fd != fileno $listener;
    }

    while ( getppid == $test ) {
        IO::Select->new($listener)->can_read(1) or next;
        my $socket = $listener->accept          or next;

        Test::Upload::Task::child sub { close $listener; $self->serve($socket) };
    }
    return kill KILL => -$$;
}

sub start ($self) {
    my $test     = $$;
    my $listener = IO::Socket::INET->new(
        LocalAddr => "127.0.0.1:$self->{port}",
        Listen    => 1024,
        ReuseAddr => 1
    ) or croak "cannot listen on port $self->{port}: $!";

    $self->{pid} = Test::Upload::Task::child sub { $self->_accept_loop( $listener, $test ) };
    setpgrp $self->{pid}, $self->{pid};
    return $self;
}

# Ends every connection and refuses new ones, until start().
sub stop ($self) {
    my $pid = delete $self->{pid} or return $self;
    kill KILL => -$pid;
    waitpid $pid, 0;
    return $self;
}

sub connections ($self) { return Test::Upload::Task::children_of( $self->{pid} ) }

sub end_connections ( $self, @pids ) {
    kill KILL => @pids;
    wait_until { !grep { Test::Upload::Task::alive($_) } @pids } 'connections to end';
    return scalar @pids;
}

# Closes every connection; returns how many there were.
sub cut ($self) { return $self->end_connections( $self->connections ) }

sub on ( $self, $match, %rule ) {
    $self->check_rule(%rule);

    my $id = $self->update( sub ($state) {
        push $state->{rules}->@*,
          { times => 1, skip => 0, %rule, match => $match, id => ++$state->{last_rule}, hits => 0 };
        return $state->{last_rule};
    } );
    return Test::Upload::Rule->new( $self, $id );
}

# A mistyped rule would inject nothing, and its test might pass.
sub check_rule ( $self, %rule ) {
    my %points = map { $_ => 1 } $self->points;
    my %known  = map { $_ => 1 } qw(times skip stall reset close), $self->rule_options;

    croak "unknown option of a rule: $_" for grep { !$known{$_} } keys %rule;
    croak "unknown point: $_" for grep { defined && !$points{$_} } @rule{qw(stall reset close)};
    return;
}

# Ends every rule, which also releases what they stall.
sub clear ($self) {
    $self->update( sub ($state) { $_->{released} = 1 for $state->{rules}->@* } );
    return $self;
}

sub clear_all ($) {
    $_->clear for @mocks;
    return;
}

# The first live rule that the test function accepts, or an empty one.
sub take_rule ( $self, $state, $matches ) {
    for my $rule ( $state->{rules}->@* ) {
        next if $rule->{released} || !$rule->{times} || !$matches->($rule);
        next if $rule->{skip}-- > 0;

        $rule->{times}-- if $rule->{times} ne 'all';
        return $rule;
    }
    return {};
}

sub count_hit ( $self, $rule ) {
    return if !$rule->{id} || $rule->{counted}++;
    return $self->update( sub ($state) { $state->{rules}[ $rule->{id} - 1 ]{hits}++ } );
}

sub acts_at ( $, $rule, $point ) {
    return map { $_ => 1 } grep { ( $rule->{$_} // '' ) eq $point } qw(stall reset close);
}

# Does what the rule asks for at this point of an exchange; it may not return.
sub pass_point ( $self, $rule, $point, $peer ) {
    my %act = $self->acts_at( $rule, $point ) or return;

    $self->count_hit($rule);
    sleep 0.02 while $act{stall} && !$self->load('state')->{rules}[ $rule->{id} - 1 ]{released};

    $peer->reset    if $act{reset};
    POSIX::_exit(0) if $act{reset} || $act{close};
    return;
}

1;
