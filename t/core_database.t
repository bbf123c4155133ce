# PostgreSQL restarts, fails over, and hides behind PgBouncer.
# needs: pgbouncer

use v5.36;

use IO::Socket::INET;
use Test::Upload;
use Test::Upload::Figshare;

my $file   = data( 5 * MiB + 100 * KiB );
my $server = <<~'END';
    upload_part_size 5m;
    upload_lock_timeout 2s;
    location /     { upload_api figshare; }
    location = /up { return 204; }
    END

sub half_sent ($node) {
    return put_parts( $node, create( $node, size => length $file, md5 => md5_hex $file ), $file, 1 );
}

# Sends the second part, through any number of retryable errors.
sub finishes ( $node, $url ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $status = wait_until {
        my $reply = $node->request( PUT => "$url/2", body => substr $file, 5 * MiB );
        $reply->status != 503 && $reply->status != 409 && $reply->status;
    }
    'an answer';

    is $status, 200, 'the next part is taken';
    return is_bytes stored( $node, $url ), $file, 'the object';
}

my $primary = postgres('synchronous_commit=on');

subtest 'a restart' => sub {
    my $node = node( server => $server, database => $primary );
    my $url  = half_sent($node);

    $primary->crash;

    for my $reply ( $node->request( GET => $url ), $node->request( PUT => "$url/2", body => 'x' ) ) {
        is_refused $reply, 503, 'database_unavailable', 'while it is down';
        ok $reply->header('Retry-After'), 'with Retry-After';
    }
    is $node->request( GET => '/up' )->status, 204, 'other locations serve';

    $node->restart;
    $primary->start;

    finishes $node, $url;
    $node->stop;
};

subtest 'a commit whose reply is lost' => sub {
    my $proxy = database_proxy($primary);
    my $node  = node( server => $server, database => $proxy );
    my $url   = half_sent($node);

    # A replacement, so that it is staged: releasing must not remove it.
    $proxy->on( qr/commit_part/, reset => 'reply' );
    is put_part( $node, $url, 1, $file )->status, 503, 'the client is told to retry';

    finishes $node, $url;
    $node->stop;
};

subtest 'a schema that is too new' => sub {
    my $node = node( server => $server, database => $primary );
    my $url  = half_sent($node);

    $primary->sql('INSERT INTO upload.schema_versions (version, serves) VALUES (999, 999)');
    $node->restart;

    is $node->request( GET => $url )->status, 503, 'nothing is served';
    like $node->log, qr/schema version 999, which is too new/, 'and the log says why';

    $primary->sql('UPDATE upload.schema_versions SET serves = 1');
    finishes $node, $url;

    $primary->sql('DELETE FROM upload.schema_versions WHERE version = 999');
    $node->stop;
};

subtest 'PgBouncer in transaction mode' => sub {
    my $behind = new_database;
    my $port   = free_port;
    my $dir    = temp_dir;
    my ( $name, $user, $password ) = map { $behind->$_ } qw(name user password);

    # PgBouncer refuses to be root, and reads this before it stops being so.
    write_file( "$dir/pgbouncer.ini", <<~"END" );
        [databases]
        $name = host=127.0.0.1 port=${\ $behind->port } user=$user password=$password
        [pgbouncer]
        listen_addr = 127.0.0.1
        listen_port = $port
        unix_socket_dir =
        auth_type = any
        pool_mode = transaction
        default_pool_size = 2
        END

    my $pid = fork // die "cannot fork: $!\n";
    exec '/usr/sbin/pgbouncer', '-q', ( $> ? () : qw(-u nobody) ), "$dir/pgbouncer.ini" if !$pid;
    at_exit sub { kill TERM => $pid; waitpid $pid, 0 };
    wait_until { IO::Socket::INET->new("127.0.0.1:$port") } 'PgBouncer';

    my ( $one, $two ) = map { node( server => $server, database => $behind->uri($port) ) } 1, 2;
    my $url = half_sent($one);
    my $c   = $one->connect->start( PUT => "$url/2", length => 100 * KiB, with => 'other bytes' );

    wait_until { info( $two, "$url/2" )->{locked} } 'the lock';
    $one->kill;

    finishes $two, $url;
    ok wait_until { !$behind->value('SELECT count(*) FROM upload.leases') }, 'no lock is left';
    $two->stop;
};

subtest 'the primary is demoted and stays up' => sub {
    my $standby = $primary->standby;
    my $node    = node( server => $server, database => $primary->uri( $primary->port, $standby->port ) );
    my $url     = half_sent($node);
    my @workers = $node->workers;

    $primary->sql('ALTER SYSTEM SET default_transaction_read_only = on');
    $primary->sql('SELECT pg_reload_conf()');
    wait_until { $primary->value('SHOW transaction_read_only') eq 'on' } 'the demotion';

    is_refused $node->request( PUT => "$url/2", body => substr $file, 5 * MiB ), 503,
      'database_unavailable', 'with no primary';

    my $position = $primary->value('SELECT pg_current_wal_flush_lsn()');
    wait_until { $standby->value( 'SELECT pg_last_wal_replay_lsn() >= $1', $position ) } 'the standby';
    $standby->promote;

    finishes $node, $url;
    is_deeply [ $node->workers ], \@workers, 'with no reload';
    $node->stop;
};

done_testing;
