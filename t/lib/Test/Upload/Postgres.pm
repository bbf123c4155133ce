package Test::Upload::Postgres;

# A PostgreSQL server of the test's own, which it may stop, crash and copy.

use v5.36;

use parent 'Test::Upload::Database';

use Carp qw(croak);

use Test::Upload::Util qw(at_exit free_port run setting temp_dir);

sub new ( $class, @settings ) {
    my $self = bless {
        dir      => temp_dir('postgres'),
        port     => free_port,
        settings => [ 'fsync=off', 'shared_buffers=16MB', @settings ]
    }, $class;

    at_exit sub { $self->crash };
    return $self->start;
}

sub _script ( $self, $action, @arguments ) {
    my $done = run( setting('TEST_ROOT') . '/contrib/stack/postgres.sh', $action, $self->{dir}, @arguments );
    croak "cannot $action PostgreSQL: $done->{err}" if $done->{status};
    return $done->{out};
}

sub start ($self) {
    my ($uri) = $self->_script( start => $self->{port}, $self->{settings}->@* ) =~ /=(.*)/;
    %$self = ( %$self, Test::Upload::Database->at($uri)->%* );
    return $self;
}

sub stop ($self) {
    delete $self->{handles};
    $self->_script('stop');
    return $self;
}

sub restart ($self) { return $self->stop->start }

sub crash ($self) {
    local $ENV{STOP_SIGNAL} = 'QUIT';
    return $self->stop;
}

# A second server that streams from this one.
sub standby ( $self, @settings ) {
    local $ENV{PRIMARY} = $self->uri;
    return ref($self)->new(@settings);
}

sub promote ($self) {
    $self->value('SELECT pg_promote()') or croak 'the standby was not promoted';
    return $self;
}

1;
