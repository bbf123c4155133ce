package Test::Upload::Client;

# An HTTP/1.1 client that a test can drive one fragment at a time.

use v5.36;

use parent 'Test::Upload::Wire';

use Carp qw(croak);

use Test::Upload::Message;

# Sends a request's head.  Options: headers, and "length" or "chunked".
sub start ( $self, $method, $target, %options ) {
    my @defaults = (
        Host                => $self->{host} // "127.0.0.1:$self->{port}",
        'Content-Length'    => $options{chunked} ? undef     : $options{length},
        'Transfer-Encoding' => $options{chunked} ? 'chunked' : undef,
    );

    push $self->{methods}->@*, $method;
    $self->send(
        Test::Upload::Message::head_text(
            "$method $target HTTP/1.1",
            Test::Upload::Message::merge( \@defaults, $options{headers} )
          )
          . ( $options{with} // '' )
    );
    return $self;
}

# Sends one chunk; an empty one ends the body.
sub chunk ( $self, $bytes ) {
    return $self->send( sprintf "%x\r\n%s\r\n", length $bytes, $bytes );
}

# The next reply, interim or final; undef if the connection ends first.
sub reply ($self) {
    my $reply = $self->read_head // return undef;
    return $reply if $reply->status < 200;

    my $method = shift( $self->{methods}->@* ) // '';

    if ( $method eq 'HEAD' || $reply->status == 204 || $reply->status == 304 ) {
        $reply->{complete} = 1;
    }
    else {
        $self->read_body($reply);
    }
    return $reply;
}

# The next final reply, with the statuses of interim ones in ->interim.
sub response ($self) {
    my @interim;

    while ( my $reply = $self->reply ) {
        $reply->{interim} = \@interim;
        return $reply if $reply->status >= 200;
        push @interim, $reply->status;
    }
    return undef;
}

# A whole exchange.  Options: headers, "body" or "json", and "chunked".
sub request ( $self, $method, $target, %options ) {
    my ( $body, $headers ) = Test::Upload::Message::content(%options);
    $body //= '' if $method =~ /^(?:PUT|POST|PATCH)$/;

    if ( $options{chunked} && defined $body ) {
        $self->start( $method, $target, headers => $headers, chunked => 1 );
        for my $piece ( unpack( '(a50000)*', $body ), '' ) {
            $self->chunk($piece) or last;
        }
    }
    else {
        $self->start( $method, $target, headers => $headers, length => length $body,
            with => $body );
    }

    return $self->response // croak "$method $target: the connection ended without a reply";
}

1;
