package Test::Upload::Task;

# Child processes: a program, or Perl code whose result comes back in a file.

use v5.36;

use Carp     qw(croak);
use POSIX    qw(WNOHANG);
use Storable ();

# Runs the code in a child that never returns into the test or its clean-up.
sub child ($code) {
    my $pid = fork // croak "cannot fork: $!";
    return $pid if $pid;

    local @SIG{qw(INT TERM)} = ('DEFAULT') x 2;
    eval { $code->(); 1 } and POSIX::_exit(0);
    print {*STDERR} $@;
    return POSIX::_exit(127);
}

# Starts a program, which is told to end if the test is killed.
sub spawn ( $out, $err, @command ) {
    return child sub {
        local $SIG{PIPE} = 'DEFAULT';
        open STDIN,  '<',  '/dev/null' or die "/dev/null: $!\n";
        open STDOUT, '>>', $out        or die "$out: $!\n";
        open STDERR, '>>', $err        or die "$err: $!\n";
        exec qw(setpriv --pdeathsig TERM), @command or die "setpriv: $!\n";
    };
}

# The live children of a process.
sub children_of ($parent) {
    opendir my $proc, '/proc' or croak "/proc: $!";
    my @pids = sort { $a <=> $b } grep { /^\d+$/ } readdir $proc;
    return grep { ( ( status($_) )[1] // 0 ) == $parent } @pids;
}

# A live process's state letter and parent; nothing once it has ended.
sub status ($pid) {
    open my $stat, '<', "/proc/$pid/stat" or return;
    my $line = <$stat> // '';
    close $stat;
    return $line =~ /.*\) ([^ZX]) (\d+)/;
}

sub alive ($pid) { return scalar( () = status($pid) ) > 0 }

sub new ( $class, $file, $code ) {
    my $pid = child sub {
        my $outcome = eval { +{ value => scalar $code->() } } // { error => "$@" };
        Storable::store( $outcome, $file );
    };
    return bless { pid => $pid, file => $file }, $class;
}

sub running ($self) {
    delete $self->{pid} if $self->{pid} && waitpid $self->{pid}, WNOHANG;
    return exists $self->{pid};
}

sub result ($self) {
    waitpid delete $self->{pid}, 0 if $self->{pid};

    my $outcome = Storable::retrieve( $self->{file} );
    croak "in the background: $outcome->{error}" if exists $outcome->{error};
    return $outcome->{value};
}

sub cancel ($self) {
    return if !$self->running;
    kill KILL => $self->{pid};
    return waitpid delete $self->{pid}, 0;
}

1;
