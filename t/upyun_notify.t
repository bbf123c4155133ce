# UPYUN: notifications, and where upload_notify_allow lets them go.

use v5.36;

use IO::Socket::INET;

use Test::Upload;
use Test::Upload::Upyun;

my $app       = receiver;
my $elsewhere = receiver;
my $secure    = receiver( tls => 1 );
my $impostor  = receiver( tls => 'other.example' );
my $port      = $app->port;

# A name server that gives the loopback address for any name.
my $dns = IO::Socket::INET->new( LocalAddr => '127.0.0.1', Proto => 'udp' ) or die "no socket: $!\n";
my $name_server = background {
    while ( my $peer = $dns->recv( my $query, 512 ) ) {
        $dns->send( pack( 'a2 n5 a* n3 N n C4', $query, 0x8180, 1, 1, 0, 0, substr( $query, 12 ),
            0xc00c, 1, 1, 60, 4, 127, 0, 0, 1 ), 0, $peer );
    }
};

my $node = node( server => <<~"END" );
    location / {
        upload_api upyun;
        resolver 127.0.0.1:${\ $dns->sockport } ipv6=off;
        upload_notify_allow ${\ $app->url('/hook') } http://app.test:$port/named/;
        upload_notify_allow ${\ $secure->url } ssl_trusted_certificate=${\ $secure->certificate_file };
        upload_notify_allow ${\ $impostor->url } ssl_trusted_certificate=${\ $impostor->certificate_file };
    }
    location /none/ { upload_api upyun; }
    END

sub job () {
    return sql(<<~'END')->[0];
        SELECT failures, last_error, given_up_at, round(extract(epoch FROM run_at - now())) AS pause
          FROM upload.jobs WHERE kind = 'callback'
        END
}

sub failed ($times) {
    return wait_until { my $job = job; $job && $job->{failures} >= $times && $job } "$times failures";
}

sub delivered () { return wait_until { !job } 'the job to end' }

# Cuts the pause before the next try short.
sub hurry () { return sql(q{UPDATE upload.jobs SET run_at = now() WHERE kind = 'callback'}) }

sub notify ($url) {
    my $up = upyun( $node, bytes => 'news' )->fill( notify_url => $url );
    is $up->merge->status, 200, 'merge';
    return $up;
}

subtest 'a notification' => sub {
    my $up = upyun( $node, path => '/a b&c.txt' );
    $up->fill( notify_url => $app->url('/hook/init'), 'ext-param' => 'order 7' );

    my %options = ( 'notify-url' => $app->url('/hook/merge?x=1'), return_url => '/done' );
    my $merge   = $up->merge(%options);
    my $call    = $app->wait_calls->[0];
    my $fields  = fields_of( $call->body );

    is $call->method . ' ' . $call->target, 'POST /hook/merge?x=1', 'it goes to the merge\'s URL';
    is $call->header('Content-Type'), 'application/x-www-form-urlencoded', 'as a form';
    is_deeply $fields, fields_of( $merge->header('Location') =~ s/.*?\?//r ), 'with what the redirect has';
    is delete $fields->{'ext-param'}, 'order 7', 'ext-param';
    is delete $fields->{signature}, sign( $fields, secret ), 'signed with the form key';
    is_deeply [ @$fields{qw(path content_length)} ], [ '/a b&c.txt', 256_000 ], 'the file';

    $up->merge(%options);
    delivered;
    is scalar $app->calls->@*, 1, 'a repeated merge sends no second one';
};

subtest 'none for a merge that fails' => sub {
    $app->forget;
    is_error upyun($node)->fill( notify_url => $app->url('/hook'), file_hash => md5_hex('') )->merge, 40306, 'merge';
    is job, undef, 'no job';
    is_deeply $app->calls, [], 'no call';
};

subtest 'URLs that are not allowed' => sub {
    my $up = upyun( $node, bytes => 'news' )->fill;

    for my $url (
        $elsewhere->url('/hook'),              "https://127.0.0.1:$port/hook",
        "http://localhost:$port/hook",         "http://app.test.test:$port/named/",
        $secure->url =~ s/https/http/r,        $app->url('@127.0.0.1:' . $elsewhere->port . '/hook'),
        'no URL', map { $app->url($_) } '', qw(/hooked /hook/../admin /hook/%2e%2e/admin /named/), "/hook/\r\nX: y"
      )
    {
        is_error $up->init( notify_url => $url ),    40001, 'init: ' . $url =~ s/\s/ /gr;
        is_error $up->merge( 'notify-url' => $url ), 40001, 'merge';
    }

    is store->get( $up->object ), undef, 'nothing is published';
    is_error upyun( $node, bucket => 'none/demo' )->init( notify_url => $app->url('/hook') ), 40001,
      'by default there are none';
};

subtest 'a host name, and TLS' => sub {
    notify("HTTP://App.Test:$port/named/a");
    is lc $app->wait_calls->[0]->header('Host'), "app.test:$port", 'the name goes through the resolver';

    notify( $secure->url('/any') );
    is $secure->wait_calls->[0]->target, '/any', 'https';
    delivered;

    notify( $impostor->url );
    like failed(1)->{last_error}, qr/certificate/, 'a certificate for another name';
    is_deeply $impostor->calls, [], 'gets no message';
    sql(q{DELETE FROM upload.jobs WHERE kind = 'callback'});
};

subtest 'the receiver is down, and nginx restarts' => sub {
    $app->forget->stop;
    my $up = notify( $app->url('/hook?key=hush') );
    failed(1);
    unlike $node->log, qr/hush/, 'the log has no query';

    $node->stop;
    $app->start;
    $node->start;

    is fields_of( $app->wait_calls->[0]->body )->{path}, $up->{path}, 'it arrives';
    delivered;
};

subtest 'the worker is killed in mid-call' => sub {
    my $stall = $app->forget->on( POST => stall => 'head' );
    my $up    = notify( $app->url('/hook') );

    $stall->wait;
    $node->kill_workers;
    sql(q{UPDATE upload.leases SET expires_at = now() WHERE fence IN (SELECT fence FROM upload.jobs WHERE kind = 'callback')});

    is fields_of( $app->wait_calls->[0]->body )->{path}, $up->{path}, 'another sends it';
    delivered;
    $stall->release;
};

subtest 'a receiver that never answers' => sub {
    my $stall = $app->forget->on( POST => stall => 'head' );
    notify( $app->url('/hook') );
    $stall->wait;

    # A retry that succeeds removes the job, and the failure with it.
    my $retry = $app->on( POST => stall => 'head', times => 'all' );

    notify( $secure->forget->url('/meanwhile') );
    is $secure->wait_calls->[0]->target, '/meanwhile', 'another receiver gets its own';

    like failed(1)->{last_error}, qr/timed out/, 'the call is given up';
    $retry->release;
    is $app->wait_calls->[0]->status, 200, 'and made again';
    delivered;
    $stall->release;
};

subtest 'ten retries over a day' => sub {
    my $rule = $app->on( POST => answer => [ 307, '', { Location => $elsewhere->url('/hook') } ], times => 'all' );
    notify( $app->url('/hook/refusing') );

    my ( $job, $pauses ) = ( failed(1), 0 );

    while ( !$job->{given_up_at} ) {
        $pauses += $job->{pause};
        hurry if $job->{pause} > 1;
        $job = failed( $job->{failures} + 1 );
    }

    is $job->{failures}, 11, 'it is given up after eleven tries';
    is scalar( grep { $_->target eq '/hook/refusing' } $app->calls->@* ), 11, 'which the receiver saw';
    is sprintf( '%.0f', $pauses / 3600 ), 24, 'the pauses, in hours';
    like $job->{last_error}, qr/answered 307/, 'the cause is kept';
    is_deeply $elsewhere->calls, [], 'no redirect was followed';
};

subtest 'the directive' => sub {
    for my $prefix (qw(app.test/hook ftp://app.test/ http://user@app.test/ http://app.test/?a http://app.test/a/..)) {
        like config_error( server => "upload_notify_allow $prefix;" ), qr/invalid prefix.*nginx\.conf:\d+/, $prefix;
    }
};

$name_server->cancel;

done_testing;
