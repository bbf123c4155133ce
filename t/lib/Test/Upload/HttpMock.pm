package Test::Upload::HttpMock;

# An HTTP server that records requests and injects faults.  With a backend it
# is a proxy for the store, which passes a request on once it has all of it;
# without one it receives webhooks and answers 200.

use v5.36;

use parent 'Test::Upload::Mock';

use Digest::MD5 qw(md5_hex);

use Test::Upload::Client;
use Test::Upload::Message;
use Test::Upload::Util qw(MiB certificate wait_until write_file);

sub points       ($) { return qw(head body end reply half) }
sub rule_options ($) { return qw(target reused answer refuse replace headers flip no_continue) }

sub new ( $class, %options ) {
    if ( my $name = $options{tls} ) {
        @options{qw(cert key)} = certificate( $name eq '1' ? () : $name );
        require IO::Socket::SSL;
    }
    return $class->SUPER::new(%options);
}

sub certificate_file ($self) { return $self->{cert} }

sub url ( $self, $path = '' ) {
    return ( $self->{tls} ? 'https' : 'http' ) . "://127.0.0.1:$self->{port}$path";
}

# The name of the S3 operation, for a path-style request.
sub _operation ($call) {
    my ( $path, $query ) = split /\?/, $call->target, 2;
    my %has    = map { s/=.*//sr => 1 } split /&/, $query // '';
    my $method = $call->method;
    my $copy   = $call->header('x-amz-copy-source');

    return $method eq 'POST' ? 'CreateMultipartUpload' : 'ListMultipartUploads' if $has{uploads};

    my %names =
        $has{uploadId}
      ? ( PUT => $copy ? 'UploadPartCopy' : 'UploadPart', GET => 'ListParts',
        POST => 'CompleteMultipartUpload', DELETE => 'AbortMultipartUpload' )
      : $path =~ m{^/[^/]*/.}
      ? ( PUT => $copy ? 'CopyObject' : 'PutObject', GET => 'GetObject',
        HEAD => 'HeadObject', DELETE => 'DeleteObject' )
      : ( GET => 'ListObjects', HEAD => 'HeadBucket', POST => 'DeleteObjects' );

    return $names{$method} // $method;
}

sub _matches ( $call, $match ) {
    return ref $match ? $call->op =~ $match : $match eq '*' || $match eq $call->op;
}

# The requests so far, in the order in which they began.
sub calls ( $self, $match = '*' ) {
    my $state = $self->load('state');
    my @calls = map { $self->load("call.$_") } $state->{forgotten} + 1 .. $state->{last_call};
    return [ grep { $_ && _matches( $_, $match ) } @calls ];
}

# Waits until that many requests have been answered, and returns those.
sub wait_calls ( $self, $count = 1, $match = '*' ) {
    return wait_until {
        my @answered = grep { $_->status } $self->calls($match)->@*;
        @answered >= $count && \@answered;
    }
    "$count requests to the mock";
}

# Forgets the requests that have begun so far.
sub forget ($self) {
    $self->update( sub ($state) { $state->{forgotten} = $state->{last_call} } );
    return $self;
}

# Closes the kept-alive connections; returns how many there were.
sub close_idle ($self) {
    return $self->end_connections( grep { -e "$self->{dir}/idle.$_" } $self->connections );
}

sub _record ( $self, $call ) {
    my %copy = ( %$call, body => $call->received <= MiB ? $call->body : undef );
    return $self->save( "call.$call->{number}", Test::Upload::Message->new(%copy) );
}

sub _begin ( $self, $call, $reused ) {
    @$call{qw(op connection complete)} =
      ( $self->{backend} ? _operation($call) : $call->method, $$, 0 );

    my $applies = sub ($rule) {
        return _matches( $call, $rule->{match} )
          && ( !$rule->{target} || $call->target =~ $rule->{target} )
          && ( !$rule->{reused} || $reused );
    };

    return $self->update( sub ($state) {
        $call->{number} = ++$state->{last_call};
        $self->_record($call);
        return $self->take_rule( $state, $applies );
    } );
}

sub _made_up ( $status, $body = '', $headers = {} ) {
    return Test::Upload::Message->new( status => $status, body => $body,
        headers => [ Test::Upload::Message::pairs_of($headers) ] );
}

sub _flip ($message) {
    return if $message->body eq '';
    return vec( $message->{body}, length( $message->body ) / 2, 8 ) ^= 1;
}

sub _read_request ( $self, $peer, $call, $rule ) {
    my $half = ( $call->header('Content-Length') // 0 ) / 2;
    my $passed;

    $peer->send("HTTP/1.1 100 Continue\r\n\r\n") if $call->header('Expect') && !$rule->{no_continue};

    $peer->read_body( $call, sub {
        $self->_record($call);
        $self->pass_point( $rule, body => $peer ) if $call->received >= $half && !$passed++;
    } );

    $call->{md5} = md5_hex( $call->body );
    $self->_record($call);
    return $call->complete;
}

sub _obtain_reply ( $self, $call, $rule ) {
    my $answer = $rule->{answer} // ( $self->{before} && $self->{before}->($call) );
    return _made_up(@$answer) if $answer;
    return _made_up(200)      if !$self->{backend};

    _flip($call) if ( $rule->{flip} // '' ) eq 'request';

    my $store = Test::Upload::Client->new( port => $self->{backend} );
    my $reply = $store->start( $call->method, $call->target, headers => $call->{headers}, with => $call->body )
      ->response // die "the store did not answer $call->{line}\n";

    $self->{after}->( $call, $reply ) if $self->{after};
    return $rule->{replace} ? _made_up( $rule->{replace}->@* ) : $reply;
}

sub _send_reply ( $self, $peer, $call, $rule, $reply ) {
    my $bodiless = $call->method eq 'HEAD' || $reply->status == 204 || $reply->status == 304;
    my $body     = $bodiless ? '' : $reply->body;

    if ( $bodiless || !$reply->header('Transfer-Encoding') ) {
        $reply->set_headers( { 'Content-Length' => length $body } ) if !$bodiless;
    }
    else {
        $body = join '', map { sprintf "%x\r\n%s\r\n", length, $_ } unpack( '(a4096)*', $body ), '';
    }

    $reply->set_headers( $rule->{headers} );

    my $bytes = Test::Upload::Message::head_text( $reply->{line} // "HTTP/1.1 $reply->{status} Mock",
        $reply->{headers}->@* ) . $body;

    if ( $self->acts_at( $rule, 'half' ) ) {
        my $kept = int( ( length($body) || length $bytes ) / 2 ) || 1;
        $peer->send( substr $bytes, 0, -$kept, '' );
        $self->pass_point( $rule, half => $peer );
    }
    return $peer->send($bytes) && ( $reply->header('Connection') // '' ) ne 'close';
}

# Swift refuses a conditional PUT in place of "100 Continue".  The proxy has the
# body first, so it stands in for that, unless it is playing another store.
sub _swift_refuses ( $self, $call ) {
    return ( $ENV{STORE} // '' ) eq 'swift' && $self->{backend} && !$self->{screen}
      && $call->method eq 'PUT' && $call->header('If-None-Match') && $call->header('Expect');
}

# One request and its reply; true if the connection can carry another.
sub _exchange ( $self, $peer, $call, $reused ) {
    if ( $self->_swift_refuses($call) ) {
        return $self->_send_reply( $peer, $call, {},
            _made_up( 501, '<Error><Code>NotImplemented</Code></Error>', { Connection => 'close' } ) );
    }

    my $rule = $self->_begin( $call, $reused );
    my $reply;

    $self->pass_point( $rule, head => $peer );

    if ( my $refusal = $rule->{refuse} // ( $self->{screen} && $self->{screen}->($call) ) ) {
        $reply = _made_up(@$refusal)->set_headers( { Connection => 'close' } );
    }
    else {
        $self->_read_request( $peer, $call, $rule ) or return 0;
        $self->pass_point( $rule, end => $peer );
        $reply = $self->_obtain_reply( $call, $rule );
    }

    _flip($reply) if ( $rule->{flip} // '' ) eq 'reply';
    $call->{status} = $reply->status;
    $self->_record($call);

    $self->count_hit($rule) if !grep { $rule->{$_} } qw(stall reset close);
    $self->pass_point( $rule, reply => $peer );

    write_file( "$self->{dir}/idle.$$", '' ) if !$self->acts_at( $rule, 'half' );
    return $self->_send_reply( $peer, $call, $rule, $reply );
}

sub serve ( $self, $socket ) {
    my $tls = $self->{tls} && { SSL_server => 1, SSL_cert_file => $self->{cert}, SSL_key_file => $self->{key} };

    # A client that rejects the certificate fails the handshake.
    my $peer = eval { Test::Upload::Wire->new( socket => $socket, tls => $tls, patience => 3600 ) } or return;
    my $count = 0;

    while ( my $call = $peer->read_head ) {
        unlink "$self->{dir}/idle.$$";
        $self->_exchange( $peer, $call, $count++ ) or last;
    }

    # Closing with bytes unread would send a reset, which could overtake the reply.
    $peer->half_close;
    return $peer->rest;
}

1;
