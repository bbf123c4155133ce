package Test::Upload::Util;

# Files, ports, processes, waiting and test data; and the clean-up at exit.

use v5.36;

use Carp        qw(croak);
use Digest::SHA qw(sha512);
use Exporter    qw(import);
use Fcntl       qw(:flock);
use File::Path  qw(make_path remove_tree);
use File::Spec  ();
use File::Temp  ();
use IO::Socket::INET;
use List::Util  qw(min);
use Time::HiRes qw(sleep time);

use Test::Upload::Task;

our @EXPORT = qw(KiB MiB temp_dir read_file write_file free_port wait_until
  data run background parallel certificate at_exit);
our @EXPORT_OK = qw(PATIENCE setting unique);

use constant { KiB => 1024, MiB => 1024 * 1024 };

# Seconds after which a wait counts as a hang.
use constant PATIENCE => $ENV{TEST_PATIENCE} // 90;

## no critic (RequireLocalizedPunctuationVars)
$SIG{PIPE} = 'IGNORE';
$SIG{INT}  = $SIG{TERM} = sub { exit 1 };
delete @ENV{ grep { /^(?:AWS_|PG)/ } keys %ENV };
$ENV{AWS_EC2_METADATA_DISABLED} = 'true';
## use critic

my $owner = $$;
my @cleanups;

sub at_exit ($cleanup) { return unshift @cleanups, $cleanup }

END {
    local $? = 0;
    for my $cleanup ( $$ == $owner ? @cleanups : () ) {
        eval { $cleanup->(); 1 } or warn "clean-up failed: $@\n";
    }
}

sub setting ($name) {
    return $ENV{$name} // die "$name is not set: run tests with ./build.sh test\n";
}

# A name that no other call returns, in this process or in another.
sub unique ($prefix) {
    state $count = 0;
    return sprintf '%s%x_%x_%d', $prefix, $^T, $$, ++$count;
}

my $temp_dir = File::Temp::tempdir( 'upload-test-XXXXXX', TMPDIR => 1 );

at_exit sub {
    $ENV{TEST_KEEP} ? warn "# kept $temp_dir\n" : remove_tree($temp_dir);
};

# The test file's folder, or with a name a new folder inside it.
sub temp_dir ( $name = undef ) {
    return $temp_dir if !defined $name;
    return File::Temp::tempdir( "$name-XXXX", DIR => $temp_dir );
}

sub read_file ($path) {
    open my $file, '<:raw', File::Spec->rel2abs( $path, $temp_dir ) or return undef;
    my $bytes = do { local $/ = undef; <$file> };
    close $file;
    return $bytes;
}

# Replaces the file in one step, as a careful editor would; returns its path.
sub write_file ( $path, $bytes ) {
    $path = File::Spec->rel2abs( $path, $temp_dir );
    make_path( $path =~ s{/[^/]*$}{}r );

    open my $file, '>:raw', "$path.$$" or croak "cannot write $path: $!";
    print {$file} $bytes;
    close $file or croak "cannot write $path: $!";
    rename "$path.$$", $path or croak "cannot replace $path: $!";
    return $path;
}

# A lock keeps the port ours until exit, also while nothing listens on it.
# The range lies below the ports that the kernel gives to outgoing connections.
sub free_port () {
    state @locks;
    my $dir = File::Spec->tmpdir . "/upload-test-ports-$<";
    mkdir $dir;

    for my $try ( 0 .. 11_999 ) {
        my $port = 20_000 + ( $$ * 61 + $try ) % 12_000;

        ## no critic (RequireBriefOpen)
        open my $lock, '>', "$dir/$port" or croak "cannot write in $dir: $!";
        next if !flock $lock, LOCK_EX | LOCK_NB;
        next if !IO::Socket::INET->new( LocalAddr => "127.0.0.1:$port", ReuseAddr => 1 );

        push @locks, $lock;
        return $port;
    }
    croak 'no free port';
}

sub wait_until : prototype(&;$$) ( $condition, $what = 'a condition', $seconds = PATIENCE ) {
    my $deadline = time + $seconds;
    my $pause    = 0.005;
    my $value;

    until ( $value = $condition->() ) {
        croak "waited $seconds s in vain for $what" if time > $deadline;
        sleep $pause;
        $pause = min( $pause * 1.5, 0.2 );
    }
    return $value;
}

# Bytes that depend on the seed alone, and in which no block repeats.
sub data ( $size, $seed = 1 ) {
    state $block = join '', map { sha512($_) } 1 .. 1024;
    my $bytes = '';

    while ( length $bytes < $size ) {
        $bytes .= $block ^. sha512( "$seed:" . length $bytes ) x 1024;
    }
    substr $bytes, $size, length $bytes, '';
    return $bytes;
}

sub run (@command) {
    my $base = "$temp_dir/" . unique('run');
    my $pid  = Test::Upload::Task::spawn( "$base.out", "$base.err", @command );

    waitpid $pid, 0;
    my %result = ( status => $? & 127 ? 128 + ( $? & 127 ) : $? >> 8 );

    $result{$_} = read_file("$base.$_") for qw(out err);
    unlink "$base.out", "$base.err";
    return \%result;
}

sub background : prototype(&) ($code) {
    my $task = Test::Upload::Task->new( "$temp_dir/" . unique('task'), $code );
    at_exit sub { $task->cancel };
    return $task;
}

# Calls the code for each item, $width at a time; the results keep their order.
sub parallel ( $width, $code, @items ) {
    my ( @tasks, @results );

    for my $lane ( 0 .. min( $width, scalar @items ) - 1 ) {
        my @mine = grep { $_ % $width == $lane } keys @items;
        push @tasks, background {
            [ map { [ $_, scalar $code->( $items[$_] ) ] } @mine ]
        };
    }

    $results[ $_->[0] ] = $_->[1] for map { $_->result->@* } @tasks;
    return @results;
}

# The paths of a self-signed certificate for the name, and of its key.
sub certificate ( $name = 'localhost' ) {
    my ( $cert, $key ) = map { "$temp_dir/$name.$_" } qw(crt key);
    return ( $cert, $key ) if -e $cert;

    my $names = "DNS:$name" . ( $name eq 'localhost' ? ',IP:127.0.0.1' : '' );
    my $made  = run(
        qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes),
        -days   => 2,
        -subj   => "/CN=$name",
        -addext => "subjectAltName=$names",
        -keyout => $key,
        -out    => $cert
    );
    croak "openssl failed: $made->{err}" if $made->{status};
    return ( $cert, $key );
}

1;
