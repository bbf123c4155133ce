package Test::Upload::Hosted;

# A proxy for the store that stands in for a hosted one.  It has credentials of
# its own, checks each signature from the request's head, and lets a test bend
# what the real store behind it is asked and what it answers.

use v5.36;

use Exporter    qw(import);
use List::Util  qw(pairgrep);
use Time::Local qw(timegm_modern);
use Test::Upload;

our @EXPORT = qw(hosted admit credentials store_error);

sub store_error ( $status, $code ) { return [ $status, "<Error><Code>$code</Code></Error>" ] }

# An id's credentials file.
sub credentials ($id) {
    return "[default]\naws_access_key_id = $id\naws_secret_access_key = $id/secret+\naws_session_token = $id-token==\n";
}

# The only id that every such store accepts from now on.
sub admit ($id) { return write_file( 'admitted', $id ) }

sub _unescape ($text) { return $text =~ s/%(..)/chr hex $1/ger }

sub _parse ($call) {
    my ( $path, $query ) = split /\?/, $call->target, 2;

    $call->{path}  = _unescape($path);
    $call->{query} = { map { _unescape($_) } map { /([^=]*)=?(.*)/ } split /&/, $query // '' };
    $call->{key}   = $call->{path} =~ m{/\Q${\ store->prefix }\E/(.*)}s ? $1 : undef;
    return;
}

sub _screen ( $call, $region ) {
    my $id      = read_file('admitted');
    my ($names) = $call->header('Authorization') =~ /SignedHeaders=([^,]+)/;
    my @time    = reverse $call->header('x-amz-date') =~ /(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)/;

    $time[4]--;
    _parse($call);

    my ( undef, $expected ) = Test::Upload::Store::sign(
        $call->method, $call->{path},
        id      => $id,
        secret  => "$id/secret+",
        region  => $region,
        time    => timegm_modern(@time),
        query   => $call->{query},
        headers => { map { $_ => $call->header($_) } split /;/, $names }
    );

    return store_error( 400, 'ExpiredToken' ) if $call->header('x-amz-security-token') ne "$id-token==";
    return store_error( 403, 'SignatureDoesNotMatch' )
      if $call->header('Authorization') =~ s/ //gr ne $expected->{authorization} =~ s/ //gr;
    return;
}

# The real store's answer to a call, or to its {key} and {query} as edited.
sub _pass ($call) {
    my $reply = store->request(
        $call->method, $call->{key},
        query   => $call->{query},
        body    => $call->body,
        headers => { pairgrep { $a =~ /^(?:content-(?:type|md5)|range|if-|x-amz-(?:meta|copy))/i } $call->{headers}->@* }
    );

    my @headers = pairgrep { $a !~ /^(?:transfer-encoding|connection)$/i } $reply->{headers}->@*;
    return [ $reply->status, $reply->body, { map { $headers[$_] =~ tr/A-Z/a-z/r => $headers[ $_ + 1 ] } grep { !( $_ % 2 ) } keys @headers } ];
}

# "serve" gets a call and a function that passes it on, and returns an answer.
sub hosted (%options) {
    my $serve = $options{serve} // sub ( $, $pass ) { $pass->() };

    store->prefix;
    admit('first');

    return store_proxy(
        screen => sub ($call) { scalar _screen( $call, $options{region} ) },
        before => sub ($call) { $serve->( $call, sub { _pass($call) } ) },
    );
}

1;
