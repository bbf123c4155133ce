# The harness itself: its clients, mocks and checks do what other tests rely on.

use v5.36;

use Test::Upload;

my $proxy = store_proxy;
my $hook  = receiver;
my $node  = node( bare => 1, workers => 2, server => <<~"END" );
    client_max_body_size 0;
    location /     { return 200 "\$server_protocol \$scheme \$pid"; }
    location /hook { proxy_pass ${\ $hook->url }; }
    END

subtest 'a body arrives whole over every transport' => sub {
    my $bytes = data( 300 * KiB );

    for my $tls ( 0, 1 ) {
        for my $h2 ( 0, 1 ) {
            is( ( split ' ', $node->request( GET => '/', tls => $tls, h2 => $h2 )->body )[$_],
                ( $h2 ? 'HTTP/2.0' : 'HTTP/1.1', $tls ? 'https' : 'http' )[$_], 'transport' ) for 0, 1;

            for my $chunked ( 0, 1 ) {
                $hook->forget;
                $node->request( PUT => '/hook', body => $bytes, tls => $tls, h2 => $h2, chunked => $chunked );
                is_bytes $hook->calls->[0]->body, $bytes, "tls $tls, h2 $h2, chunked $chunked";
            }
        }
    }
};

subtest 'fragments, interim replies and stream resets' => sub {
    my $client = $node->connect->start( PUT => '/hook', length => 2, headers => { Expect => '100-continue' } );
    is $client->reply->status, 100, 'the interim reply';
    $client->send($_) for qw(a b);
    is $client->response->status, 200, 'the final one';

    my $h2 = $node->h2;
    my ( $dropped, $kept ) = map { $h2->start( PUT => '/hook', length => 2 ) } 1, 2;
    $h2->cancel($dropped);
    $h2->data( $kept, 'ab', end => 1 );
    is $h2->response($kept)->status, 200, 'a stream outlives its neighbour';
    ok $node->wait_log(qr/client canceled stream $dropped/), 'which nginx saw reset';
};

subtest 'workers' => sub {
    my ( $victim, $survivor ) = $node->workers;
    $node->kill_workers($victim);
    is scalar( grep { $_ != $victim } $node->workers ), 2, 'a killed worker is replaced';

    $node->pause( grep { $_ != $survivor } $node->workers );
    like $node->request( GET => '/' )->body, qr/ $survivor$/, 'a paused one serves nothing';

    $node->resume->reload( http => 'add_header X-New yes;' );
    is $node->request( GET => '/' )->header('X-New'), 'yes', 'a reload takes effect';
    cmp_ok $node->$_, '>', 0, $_ for qw(peak_rss descriptors);

    my $crashed = node( bare => 1 );
    kill KILL => $crashed->workers;
    $crashed->wait_log(qr/exited on signal/);
    is scalar $crashed->troubles, 1, 'a death that the harness did not cause is trouble';
    $crashed->allow_log(qr/exited on signal 9/);
};

sub through_proxy ( $method, $key, $body = undef ) {
    my ( $target, $headers ) = Test::Upload::Store::sign(
        $method, join( '/', '', store->bucket, store->prefix, $key ),
        id     => $ENV{STORE_KEY_ID},
        secret => $ENV{STORE_KEY_SECRET},
        host   => '127.0.0.1:' . $proxy->port,
        headers => { 'x-amz-content-sha256' => 'UNSIGNED-PAYLOAD' },
    );
    return eval { http( $method, $proxy->url($target), headers => $headers, body => $body ) };
}

subtest 'the store and its proxy' => sub {
    my $bytes = data(MiB);

    store->put( 'a b/<ü>&', $bytes );
    is_deeply store->list, ['a b/<ü>&'], 'an object is listed';
    is_bytes through_proxy( GET => 'a b/<ü>&' )->body, $bytes, 'and read through the proxy';

    store->request( POST => 'open', query => { uploads => '' } );
    is store->uploads->[0]{key}, 'open', 'so is a multipart upload';

    for my $point (qw(head body end reply)) {
        $proxy->on( PutObject => reset => $point );
        ok !through_proxy( PUT => $point, $bytes ), "a reset at '$point' gives no reply";
        is !!store->head($point), $point eq 'reply', 'and stores the object only if it is late';
    }

    $proxy->on( GetObject => close => 'half' );
    is through_proxy( GET => 'reply' )->received, MiB / 2, 'half a reply';

    $proxy->on( PutObject => flip => 'request' );
    through_proxy( PUT => 'flipped', $bytes );
    is( ( store->get('flipped') ^. $bytes ) =~ tr/\0//c, 1, 'one flipped byte' );

    $proxy->on( PutObject => $_ => [ 503, 'no' ] ) for qw(answer refuse replace);
    for my $key (qw(answer refuse replace)) {
        is through_proxy( PUT => $key, $bytes )->status, 503, "'$key' makes up a reply";
        is !!store->head($key), $key eq 'replace', 'and only a replacement reaches the store';
    }

    my $stall = $proxy->on( PutObject => stall => 'end' );
    my $put   = background { through_proxy( PUT => 'late', $bytes ) };
    $stall->wait;
    ok !store->head('late'), 'a stalled call has not arrived';
    $stall->release;
    is $put->result->status, 200, 'until it is released';
    is $proxy->calls('PutObject')->[-1]{md5}, md5_hex($bytes), 'calls are recorded';
};

subtest 'idle connections, TLS and outages of a mock' => sub {
    my $secure = receiver( tls => 1 );
    my $client = Test::Upload::Client->new( port => $secure->port, tls => 1 );

    is $client->request( POST => '/', json => { a => 1 } )->status, 200, 'it answers';
    is $secure->wait_calls->[0]->json->{a}, 1, 'and records';
    is $secure->close_idle, 1,  'one connection was idle';
    is $client->rest,       '', 'and is closed';

    $secure->stop;
    my $reply = eval { http( GET => $secure->url ) };
    ok !$reply, 'stopped, it refuses';
    is http( GET => $secure->start->url )->status, 200, 'started, it is back';
};

subtest 'the database and its proxy' => sub {
    my $between = database_proxy;
    my $insert  = sub ($n) { run( 'psql', '-X', $between->uri, -c => "INSERT INTO t VALUES ($n)" )->{status} };

    sql('CREATE TABLE t (n int)');
    $between->on( qr/INSERT/, reset => $_ ) for qw(request reply);
    isnt $insert->($_), 0, 'the client sees a failure' for 1, 2;
    is $insert->(3), 0, 'and then none';
    is_deeply sql( 'SELECT n FROM t WHERE n > $1 ORDER BY n', 0 ), [ { n => 2 }, { n => 3 } ],
      'a lost reply was committed, a lost request was not';
    is_deeply [ parallel( 2, sub ($n) { sql_value( 'SELECT 2 * $1::int', $n ) }, 1 .. 3 ) ], [ 2, 4, 6 ],
      'children have connections of their own';
};

subtest 'a private server' => sub {
    my $primary = postgres;
    $primary->sql('CREATE TABLE t AS SELECT 7 AS n');
    is $primary->crash->start->value('SELECT n FROM t'), 7, 'data survives a crash';
    is $primary->standby->promote->value('UPDATE t SET n = n + 1 RETURNING n'), 8, 'a standby takes over';
};

done_testing;
