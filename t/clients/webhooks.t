# The Standard Webhooks project's library accepts the events.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Events;
use Test::Upload::Scdi;

my $app  = receiver;
my $node = node( http => webhook( app => $app->url ), server => 'upload_notify app; upload_lock_timeout 2s;' . SCDI );

sub verdict ( $call, $secret, $body = $call->body ) {
    my %headers = map { ( "webhook-$_" => $call->header("webhook-$_") ) } qw(id timestamp signature);
    my $ran     = run( "$ENV{TEST_CLIENTS}/venv/bin/python", "$Bin/webhooks.py", $secret, encode_json( \%headers ),
        write_file( 'event.json', $body ) );

    return "$ran->{out}$ran->{err}" =~ s/\n\z//r;
}

my $sending = $app->on( POST => stall => 'reply' );

scdi($node)->put( "caf\xc3\xa9.txt", 'abc' );
$sending->wait;
$node->kill_workers;

my $call = ( delivered($app) )[-1];

$app->clear;

is verdict( $call, whsec ), 'upload.completed', 'an event that outlived its worker';
like verdict( $call, whsec( 'x' x 32 ) ), qr/^refused/, 'but not with another secret';
like verdict( $call, whsec, $call->body =~ s/alice/carol/r ), qr/^refused/, 'or with another body';

my @secrets = ( whsec( 'n' x 64 ), whsec( 'o' x 25 ) =~ s/=//gr );

write_file( 'app.secret', join "\r\n", @secrets );
scdi($node)->create('twice') for 1, 2;
$call = ( delivered($app) )[-1];

is verdict( $call, $_ ), 'upload.aborted', 'either of two secrets' for @secrets;

done_testing;
