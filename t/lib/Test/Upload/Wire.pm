package Test::Upload::Wire;

# A buffered TCP or TLS connection that gives up on a hang, and the reading of
# HTTP/1.1 messages from it.

use v5.36;

use Carp qw(croak);
use IO::Socket::INET;
use List::Util   qw(min);
use Scalar::Util qw(refaddr weaken);
use Socket       qw(AF_UNSPEC IPPROTO_TCP TCP_NODELAY);
use Time::HiRes  qw(time);

use Test::Upload::Message;
use Test::Upload::Util qw(MiB PATIENCE wait_until);

use constant SIOCOUTQ => 0x5411;

my %open;

# Connects to a loopback port, or adopts an accepted socket.  "tls" is true or
# holds options for IO::Socket::SSL.
sub new ( $class, %options ) {
    my $socket = $options{socket}
      // IO::Socket::INET->new( PeerAddr => "127.0.0.1:$options{port}", Timeout => PATIENCE )
      // croak "cannot connect to port $options{port}: $!";

    setsockopt $socket, IPPROTO_TCP, TCP_NODELAY, 1;

    if ( my $tls = $options{tls} ) {
        require IO::Socket::SSL;
        IO::Socket::SSL->start_SSL( $socket, SSL_verify_mode => 0, Timeout => PATIENCE,
            ref $tls ? %$tls : () )
          or croak 'TLS handshake failed: ', IO::Socket::SSL::errstr();
    }
    $socket->blocking(0);

    my $self = bless { patience => PATIENCE, %options, socket => $socket, in => '' }, $class;
    weaken( $open{ refaddr $self } = $self );
    return $self;
}

sub DESTROY ($self) { return delete $open{ refaddr $self } }

# Returns once the peer's kernel has all that was sent.  TCP may hold some of it
# back for an acknowledgement, even on loopback.
sub deliver ($self) {
    return wait_until {
        ioctl $self->{socket}, SIOCOUTQ, my $queued = pack 'i', 0 or croak "SIOCOUTQ: $!";
        !unpack 'i', $queued;
    }
    'the bytes to arrive';
}

sub close_all ($) {
    $_->close for grep { defined } values %open;
    return;
}

# Shuts the connection down even if a child process shares it.
sub close ($self) {
    my $socket = delete $self->{socket} or return;
    $self->{eof} = 1;
    CORE::shutdown $socket, 2;
    return $socket->close;
}

sub half_close ($self) { return CORE::shutdown $self->{socket}, 1 }

# Connecting to no address makes Linux send a TCP reset.
sub reset ($self) {
    CORE::connect $self->{socket}, pack 'S x14', AF_UNSPEC;
    return $self->close;
}

sub _await ( $self, $writing, $seconds ) {
    vec( my $bits = '', fileno $self->{socket}, 1 ) = 1;
    my ( $read, $write ) = ( $self->{eof} ? undef : $bits, $writing ? $bits : undef );
    return select $read, $write, undef, $seconds;
}

# Moves what has arrived into the buffer; true if anything happened.
sub _pull ($self) {
    return 1 if $self->{eof};

    my $count = sysread $self->{socket}, $self->{in}, MiB / 4, length $self->{in};
    return 0 if !defined $count && $!{EAGAIN};

    $self->{eof} = 1 if !$count;
    return 1;
}

# True if more bytes, or the end, arrive within that time.
sub poll ( $self, $seconds ) {
    my $deadline = time + $seconds;

    until ( $self->_pull ) {
        return 0 if time >= $deadline;
        $self->_await( 0, $deadline - time );
    }
    return 1;
}

# Waits for more bytes; false at the end of the connection.
sub fill ($self) {
    $self->poll( $self->{patience} ) or croak "the peer was silent for $self->{patience} s";
    return !$self->{eof};
}

sub readable ( $self, $seconds = 0 ) { return $self->{in} ne '' || $self->poll($seconds) }

# Sends until the peer has taken nothing for that long; returns the count.
sub offer ( $self, $bytes, $seconds = 1 ) {
    my ( $sent, $deadline ) = ( 0, time + $seconds );

    while ( $sent < length $bytes ) {
        my $count = syswrite $self->{socket}, $bytes, MiB, $sent;

        if ($count) {
            ( $sent, $deadline ) = ( $sent + $count, time + $seconds );
            next;
        }

        $self->{broken} = 1 if !$!{EAGAIN};
        $self->_pull;
        last if $self->{broken} || time >= $deadline;
        $self->_await( 1, $deadline - time );
    }
    return $sent;
}

# False if the peer has closed the connection.
sub send ( $self, $bytes ) {
    return 1 if $self->offer( $bytes, $self->{patience} ) == length $bytes;
    return 0 if $self->{broken};
    croak "the peer took nothing for $self->{patience} s";
}

# Up to that many bytes, at least one; the empty string at the end.
sub take ( $self, $limit ) {
    $self->fill if $self->{in} eq '';
    return substr $self->{in}, 0, min( $limit, length $self->{in} ), '';
}

# All that the peer sends until it closes the connection.
sub rest ($self) {
    1 while $self->fill;
    return $self->take( length $self->{in} );
}

sub _through ( $self, $end ) {
    until ( index( $self->{in}, $end ) >= 0 ) {
        $self->fill or return undef;
    }
    return $self->take( index( $self->{in}, $end ) + length $end );
}

# The next message's first line and headers; undef if the connection ends.
sub read_head ($self) {
    my ( $line, @fields ) = split /\r\n/, $self->_through("\r\n\r\n") // return undef;
    my $message = Test::Upload::Message->new(
        line     => $line,
        headers  => [ map { /^([^:]*):[ \t]*(.*?)[ \t]*$/s } @fields ],
        received => 0
    );

    if    ( $line =~ m{^HTTP/1\.\d (\d{3})} )     { $message->{status}           = $1 }
    elsif ( $line =~ m{^(\S+) (\S+) HTTP/1\.\d$} ) { @$message{qw(method target)} = ( $1, $2 ) }
    else                                           { croak "not HTTP: $line" }

    return $message;
}

sub _read_bytes ( $self, $message, $count, $progress ) {
    while ( $count > 0 ) {
        my $piece = $self->take($count);
        return 0 if $piece eq '';

        $count -= length $piece;
        $message->{body} .= $piece;
        $message->{received} += length $piece;
        $progress->();
    }
    return 1;
}

sub _read_chunks ( $self, $message, $progress ) {
    while ( my $size = hex( ( $self->_through("\r\n") // return 0 ) =~ s/[;\r].*//sr ) ) {
        return 0 if !$self->_read_bytes( $message, $size, $progress );
        $self->_through("\r\n") // return 0;
    }
    1 until ( $self->_through("\r\n") // return 0 ) eq "\r\n";
    return 1;
}

# Reads the body into the message, and notes whether all of it came.
sub read_body ( $self, $message, $progress = sub { } ) {
    my $length = $message->header('Content-Length');

    if ( $message->header('Transfer-Encoding') ) {
        return $message->{complete} = $self->_read_chunks( $message, $progress );
    }

    if ( defined $length || !$message->status ) {
        return $message->{complete} = $self->_read_bytes( $message, $length // 0, $progress );
    }

    $message->{body} = $self->rest;
    return $message->{complete} = 1;
}

1;
