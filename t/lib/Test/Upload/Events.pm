package Test::Upload::Events;

# A webhook's configuration, and checks of what it receives.

use v5.36;

use Digest::SHA  qw(hmac_sha256);
use Exporter     qw(import);
use MIME::Base64 qw(encode_base64);
use Test::Upload;

our @EXPORT = qw(HOOK_KEY whsec webhook signature delivered);

use constant HOOK_KEY => "\0\xff" . 'k' x 30;

sub whsec ( $key = HOOK_KEY ) { return 'whsec_' . encode_base64( $key, '' ) }

# The directive.  Its secret is in the file NAME.secret of temp_dir.
sub webhook ( $name, $url, $parameters = '' ) {
    return "upload_webhook $name $url secret_file=" . write_file( "$name.secret", whsec . "\n" ) . " $parameters;\n";
}

# What a call's signature should be.
sub signature ( $call, $key = HOOK_KEY ) {
    my $content = join '.', ( map { $call->header("webhook-$_") } qw(id timestamp) ), $call->body;
    return 'v1,' . encode_base64( hmac_sha256( $content, $key ), '' );
}

# The calls since the last time, once the webhook has no event left.
sub delivered ( $receiver, $name = 'app' ) {
    wait_until { !sql_value( 'SELECT count(*) FROM upload.jobs WHERE target = $1', "webhook:$name" ) } 'the events';

    my $calls = $receiver->calls;
    $receiver->forget;
    return @$calls;
}

1;
