# Events arrive: through refusals, crashes, dead receivers and changed secrets.

use v5.36;

use List::Util qw(sum);

use Test::Upload;
use Test::Upload::Events;
use Test::Upload::Scdi;

my ( $app, $dead, $secure ) = ( receiver, receiver, receiver( tls => 1 ) );
my $database = database_proxy(database);

my $node = node(
    database => $database,
    http     => webhook( app => $app->url('/hook') ) . webhook( dead => $dead->url('/hook') )
      . 'upstream hooks { server 127.0.0.1:' . $secure->port . '; }'
      . webhook( secure => 'https://hooks/in', 'host=localhost ssl_trusted_certificate=' . $secure->certificate_file ),
    server => join( '', map { "location /$_/ { upload_api scdi; upload_notify $_; }" } qw(dead secure) )
      . 'upload_lock_timeout 2s; upload_notify app;' . SCDI,
);

sub upload ( $name, $where = 'api/v1' ) {
    my $reply = $node->request( PUT => "/$where/alice/docs/$name", body => 'abc', headers => scdi($node)->headers( 'Content-MD5' => md5_hex('abc') ) );

    $reply->status == 200 or die "cannot upload $name: ", $reply->body, "\n";
    return;
}

sub names (@calls) { return join ' ', map { $_->json->{data}{name} } @calls }

subtest 'retries' => sub {
    $app->on( POST => @$_ ) for [ answer => [ 302, '', { Location => $app->url('/elsewhere') } ] ], [ reset => 'reply' ];
    $app->on( POST => answer => [500], times => 'all' );
    upload('stubborn');

    my $job = wait_until {
        sql(q{SELECT upload.retry(id) FROM upload.failed_jobs WHERE state = 'waiting'});
        sql(q{SELECT * FROM upload.failed_jobs WHERE state = 'given_up'})->[0];
    }
    'the last try';

    my @pauses = $node->log =~ /will run again in (\d+)ms.*job: event/g;

    is_deeply \@pauses, [ sort { $a <=> $b } @pauses ], 'the pauses grow';
    is sum(@pauses), 24 * 3600 * 1000, 'and make a day';

    is $job->{failures}, 11, 'then it is given up on';
    like $job->{last_error}, qr/it answered 500/, 'and the view says why';
    ok $node->wait_log(qr/\[error\].* job is given up on: /), 'as does the log';

    $app->clear;
    sql(q{SELECT upload.retry(id) FROM upload.failed_jobs WHERE state = 'given_up'});

    my @calls = delivered($app);

    is scalar @calls, 12, 'it can be sent again';
    is_deeply [ map { join ' ', $_->target, $_->header('webhook-id'), $_->body } @calls ],
      [ ( "/hook $job->{event_id} " . $calls[0]->body ) x 12 ], 'always with the same URL, id and body';
    is_deeply [ map { $_->header('webhook-signature') } @calls ], [ map { signature($_) } @calls ], 'signed anew';
    cmp_ok $calls[-1]->header('webhook-timestamp'), '>', $calls[0]->header('webhook-timestamp'), 'for the time of the try';
    ok !sql_value( 'SELECT upload.retry($1)', $job->{id} ), 'a delivered event is gone';
};

subtest 'a worker that dies' => sub {
    my $committed = $database->on( qr/upload\.publish/, stall => 'reply' );
    my $client    = background { eval { upload('committed'); 1 } };

    $committed->wait;
    wait_until { sql_value(q{SELECT count(*) FROM upload.objects WHERE path = 'committed'}) } 'the commit';
    $node->kill_workers;
    $committed->release;
    $client->result;

    is names( delivered($app) ) =~ s/^(\w+) \1$/$1/r, 'committed', 'between the commit and the event';

    my $sending = $app->on( POST => stall => 'reply' );

    upload('sending');
    $sending->wait;
    $node->kill_workers;

    my @calls = delivered($app);

    $app->clear;
    is names( $calls[-1] ),             'sending',                       'or while it sends the event';
    is $calls[-1]->header('webhook-id'), $calls[0]->header('webhook-id'), 'which keeps its id';
};

subtest 'a receiver that hangs' => sub {
    my $hang = $dead->on( POST => stall => 'reply', times => 'all' );

    upload( "stuck-$_", 'dead' ) for 1 .. 12;
    $hang->wait(8);

    upload('free');
    is names( delivered($app) ), 'free', 'holds up no other receiver';

    wait_until { !sql_value(q{SELECT count(*) FROM upload.jobs WHERE target LIKE 'storage:%'}) } 'the cleaning';
    is_deeply store->list('.staging/'), [], 'and no other job';

    $dead->clear;

    my %names = map { $_->json->{data}{name} => 1 } delivered( $dead, 'dead' );
    is scalar keys %names, 12, 'and gets its events in the end';
};

subtest 'secrets' => sub {
    my $new = 'n' x 64;

    write_file( 'app.secret', whsec($new) . "\n" . whsec . "  # the old one\n" );
    upload('both');

    my ($call) = delivered($app);
    is $call->header('webhook-signature'), signature( $call, $new ) . ' ' . signature($call), 'two give two signatures';

    write_file( 'app.secret', "# edited\nwhsec_not base64\n" );
    upload('kept');

    ($call) = delivered($app);
    is $call->header('webhook-signature'), signature( $call, $new ) . ' ' . signature($call), 'a bad edit changes nothing';
    ok $node->wait_log(qr/app\.secret" line 2: a secret must be/), 'and is logged';
    unlike $node->log, qr/not base64|\Q${\ substr whsec, 6 }/, 'without any secret';
};

upload( 'private', 'secure' );
is names( delivered( $secure, 'secure' ) ), 'private', 'TLS to an upstream block';

my $hook = webhook( app => $app->url );

like config_error( http => $_->[0], server => SCDI ), qr/$_->[1].* in \S+:\d+/, $_->[1]
  for [ 'upload_notify app;', 'unknown webhook "app"' ],
  [ $hook x 2,                                                'has the name of an earlier one' ],
  [ $hook =~ s/app /off /r,                                   'needs another name' ],
  [ $hook =~ s/secret_file=\S+//r,                            'needs "secret_file=FILE"' ],
  [ $hook =~ s/secret_file/secret/r,                          'invalid parameter "secret"' ],
  [ $hook =~ s/app\.secret/absent/r,                          'it cannot be opened' ],
  [ $hook =~ s/http:/ftp:/r,                                  'invalid URL' ];

done_testing;
