package Test::Upload::H2;

# A small HTTP/2 client (RFC 9113) whose streams a test can interleave and
# reset.  It keeps no HPACK dynamic table, since nginx never refers to one.

use v5.36;

use parent 'Test::Upload::Wire';

use Carp       qw(croak);
use List::Util qw(min pairmap);
use Protocol::HTTP2::HeaderCompression qw(int_decode int_encode str_decode);
use Protocol::HTTP2::StaticTable       qw(@stable);

use Test::Upload::Message;

use constant {
    DATA          => 0,
    HEADERS       => 1,
    RST_STREAM    => 3,
    SETTINGS      => 4,
    PING          => 6,
    WINDOW_UPDATE => 8,
    CONTINUATION  => 9,
    END_STREAM    => 1,
    ACK           => 1,
    END_HEADERS   => 4,
    CANCEL        => 8,
    INITIAL_SIZE  => 4,
    FRAME_SIZE    => 16_384,
    FIRST_WINDOW  => 65_535,
    FULL_WINDOW   => 2**31 - 1,
};

sub new ( $class, %options ) {
    $options{tls} &&= { SSL_alpn_protocols => ['h2'] };

    my $self = $class->SUPER::new( %options, last_id => -1, streams => {},
        window => FIRST_WINDOW, initial => FIRST_WINDOW );

    $self->send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    $self->_frame( SETTINGS, 0, 0, pack 'nN', INITIAL_SIZE, FULL_WINDOW );
    $self->_frame( WINDOW_UPDATE, 0, 0, pack 'N', FULL_WINDOW - FIRST_WINDOW );

    until ( $self->{settled} ) {
        $self->_receive or croak 'the server does not speak HTTP/2';
    }
    return $self;
}

sub _frame ( $self, $type, $flags, $id, $payload ) {
    return $self->send( pack 'NCNa*', length($payload) << 8 | $type, $flags, $id, $payload );
}

sub _decode ($block) {
    my ( $at, @fields ) = (0);

    while ( $at < length $block ) {
        my $kind = ord substr $block, $at, 1;
        my $bits = $kind >= 0x80 ? 7 : $kind >= 0x40 ? 6 : $kind >= 0x20 ? 5 : 4;

        $at += int_decode( \$block, $at, \my $index, $bits );
        next if $bits == 5;    # a change of the table's size

        my ( $name, $value ) = $index ? $stable[ $index - 1 ]->@* : ();
        $at += str_decode( \$block, $at, \$name )  if !$index;
        $at += str_decode( \$block, $at, \$value ) if $bits != 7;
        push @fields, $name, $value;
    }
    return @fields;
}

sub _on_settings ( $self, $payload ) {
    my %settings = unpack '(nN)*', $payload;
    $self->{initial} = $settings{ +INITIAL_SIZE } // $self->{initial};
    $self->{settled} = 1;
    return $self->_frame( SETTINGS, ACK, 0, '' );
}

sub _on_headers ( $stream, $flags, $payload ) {
    $stream->{block} .= $payload;
    return if !( $flags & END_HEADERS );

    my ( undef, $status, @headers ) = _decode( delete $stream->{block} );
    return push $stream->{interim}->@*, $status if $status < 200;

    return $stream->{reply} = Test::Upload::Message->new(
        status  => $status,
        headers => \@headers,
        interim => $stream->{interim}
    );
}

# Reads one frame and acts on it; false at the end of the connection.
sub _receive ($self) {
    until ( length $self->{in} >= 9 && length $self->{in} >= 9 + ( unpack( 'N', $self->{in} ) >> 8 ) ) {
        $self->fill or return 0;
    }

    my ( $word, $flags, $id ) = unpack 'NCN', $self->take(9);
    my $type    = $word & 0xff;
    my $payload = substr $self->{in}, 0, $word >> 8, '';
    my $stream  = $self->{streams}{$id};

    if ( !$stream ) {
        $self->{window} += unpack 'N', $payload if $type == WINDOW_UPDATE;
        $self->_on_settings($payload) if $type == SETTINGS && !( $flags & ACK );
        $self->{pong} = 1             if $type == PING;
        return 1;
    }

    $stream->{credit} += unpack 'N', $payload if $type == WINDOW_UPDATE;
    $stream->{reset} = 1                      if $type == RST_STREAM;
    $stream->{reply}{body} .= $payload        if $type == DATA;
    _on_headers( $stream, $flags, $payload )  if $type == HEADERS || $type == CONTINUATION;
    $stream->{ended} = 1                      if $type <= HEADERS && $flags & END_STREAM;
    return 1;
}

# Opens a stream and returns its id.  Options: headers, length, and "end" for
# a request without a body.
sub start ( $self, $method, $target, %options ) {
    my $id     = $self->{last_id} += 2;
    my @fields = Test::Upload::Message::merge(
        [
            ':method'        => $method,
            ':scheme'        => $self->{tls} ? 'https' : 'http',
            ':path'          => $target =~ s{^https?://[^/]+}{}r,
            ':authority'     => "127.0.0.1:$self->{port}",
            'content-length' => $options{length},
        ],
        [ pairmap { ( lc $a eq 'host' ? ':authority' : $a, $b ) }
            Test::Upload::Message::pairs_of( $options{headers} ) ]
    );

    my @encoded = pairmap {
        join '', "\0", map { int_encode( length, 7 ) . $_ } lc $a, $b
    } @fields;

    # Pseudo-headers must come first.
    my @pieces = unpack '(a' . FRAME_SIZE . ')*', join '',
      ( grep { /^\0.:/s } @encoded ), grep { !/^\0.:/s } @encoded;

    $self->{streams}{$id} = { credit => 0, interim => [] };

    for my $i ( keys @pieces ) {
        my $flags = ( $i == $#pieces ? END_HEADERS : 0 ) | ( !$i && $options{end} ? END_STREAM : 0 );
        $self->_frame( $i ? CONTINUATION : HEADERS, $flags, $id, $pieces[$i] );
    }
    return $id;
}

# Sends body bytes as flow control allows; false if the server ends the stream.
sub data ( $self, $id, $bytes, %options ) {
    my ( $stream, $sent ) = ( $self->{streams}{$id}, 0 );

    while ( $sent < length $bytes ) {
        return 0 if $stream->{reset} || $stream->{ended};

        my $size = min( length($bytes) - $sent, FRAME_SIZE, $self->{window},
            $self->{initial} + $stream->{credit} );

        if ( $size <= 0 ) {
            $self->_receive or return 0;
            next;
        }

        my $piece = substr $bytes, $sent, $size;
        $sent += $size;
        $_    -= $size for $self->{window}, $stream->{credit};
        $self->_frame( DATA, $options{end} && $sent == length $bytes ? END_STREAM : 0, $id, $piece )
          or return 0;
    }

    return $options{end} && !$sent ? $self->_frame( DATA, END_STREAM, $id, '' ) : 1;
}

sub cancel ( $self, $id ) {
    $self->{streams}{$id}{reset} = 1;
    return $self->_frame( RST_STREAM, 0, $id, pack 'N', CANCEL );
}

# Returns once the server has read every frame sent so far.
sub ping ($self) {
    $self->_frame( PING, 0, 0, "\0" x 8 );
    until ( delete $self->{pong} ) {
        $self->_receive or return 0;
    }
    return 1;
}

# Waits for the stream's first status, which is 100 if the body is asked for.
sub first_status ( $self, $id ) {
    my $stream = $self->{streams}{$id};
    1 until $stream->{interim}->@* || $stream->{reply} || $stream->{reset} || !$self->_receive;
    return $stream->{interim}[0] // $stream->{reply} && $stream->{reply}->status;
}

# The stream's final reply; undef if it is reset before one begins.
sub response ( $self, $id ) {
    my $stream = $self->{streams}{$id};
    1 until $stream->{ended} && !$stream->{block} || $stream->{reset} || !$self->_receive;

    $stream->{reply}{complete} = $stream->{ended} // 0 if $stream->{reply};
    return $stream->{reply};
}

# A whole exchange.  "chunked" leaves the body's length undeclared.
sub request ( $self, $method, $target, %options ) {
    my ( $body, $headers ) = Test::Upload::Message::content(%options);

    my $id = $self->start( $method, $target, headers => $headers, end => !defined $body,
        length => $options{chunked} ? undef : length $body );

    $self->data( $id, $body, end => 1 ) if defined $body;
    return $self->response($id) // croak "$method $target: the stream ended without a reply";
}

1;
