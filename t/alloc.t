# Each allocation on the main paths fails once.  That gives an error, never a
# crash, and never other bytes.

use v5.36;

use File::Basename qw(basename dirname);
use Test::Upload;
use Test::Upload::Flows;

# Links the module again, with its allocations led through t/alloc/failing.c.
sub relink () {
    my $variable = $ENV{TEST_MODULE} ? 'TEST_MODULE' : 'TEST_NGINX_BINARY';
    my ( $target, $tree ) = ( basename( $ENV{$variable} ), dirname dirname $ENV{$variable} );
    my ( $dir, $source ) = ( temp_dir, "$ENV{TEST_ROOT}/t/alloc/failing.c" );

    my $makefile = read_file("$tree/objs/Makefile") =~ s/\\\n//gr;
    my ($cc)     = $makefile =~ /^CC =\s*(.*)/m;
    my ($link)   = $makefile =~ m{^\t\$\(LINK\) -o objs/\Q$target\E\s(.*)}m;
    my @renames  = map { "--redefine-sym $_=failing_$_" } read_file($source) =~ /^failing\((\w+)/mg;
    my @steps    = "$cc -O0 -fPIC -c -o $dir/failing.o $source";

    $link =~ s{objs/addon/\w+/(\w+\.o)}{push @steps, "objcopy @renames $& $dir/$1"; "$dir/$1"}ge;

    my $done = run( 'sh', '-ec',
        write_file( 'link.sh', join "\n", "cd '$tree'", @steps, "$cc -o $dir/$target $dir/failing.o $link" ) =~ s/^/. /r );
    die "cannot link: $done->{err}\n" if $done->{status};

    return ( $variable => "$dir/$target" );
}

local %ENV = ( %ENV, relink );

my $log  = temp_dir . '/failures';
my $node = node(
    main   => 'env FAILING_LOG;',
    env    => { FAILING_LOG => $log },
    server => 'upload_lock_timeout 1s; upload_cors *;' . ALL_APIS
);

sub failures () { return scalar( () = read_file($log) =~ /\n/g ) }

# Repeats a request for as long as it meets new failures.
package Persistent {
    sub port ($self) { return $node->port }

    sub request ( $self, @request ) {
        while (1) {
            my $before = main::failures();
            my $reply  = eval { $node->request(@request) };
            my $good   = $reply && $reply->complete && $reply->status < 500;

            return $reply // die "no answer\n" if $good || main::failures() == $before;
            main::hurry();
        }
        return;
    }
}

# Jobs need not sit out their pauses here.
sub hurry () { return sql('UPDATE upload.jobs SET run_at = now(), failures = 0 WHERE failures > 0') }

my %flows   = flows;
my @workers = $node->workers;
my $seed    = 0;

$flows{scdi}->( $node, 'the schema is made first' );
write_file( $log, '' );

for my $name ( sort keys %flows ) {
    my ( $wrong, $began ) = ( 0, failures() );

    my $clean = wait_until {
        my $before = failures;
        my $bytes  = data( 70 * KiB, ++$seed );
        my $served = eval { $flows{$name}->( bless( {}, 'Persistent' ), $bytes ) };

        $wrong++ if defined $served && $served ne $bytes;
        hurry;
        defined $served && failures() == $before;
    }
    "a run of $name with nothing left to fail", 600;

    cmp_ok failures() - $began, '>', 10, "$name: allocations have failed";
    is $wrong, 0, "$name: never other bytes";
}

note failures(), ' allocations have failed';
is_deeply [ $node->workers ], \@workers, 'the worker lives';

ok wait_until { hurry(); !sql_value('SELECT (SELECT count(*) FROM upload.jobs) + (SELECT count(*) FROM upload.leases)') },
  'every job ends, and no lock stays';

done_testing;
