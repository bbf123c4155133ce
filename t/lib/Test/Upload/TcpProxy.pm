package Test::Upload::TcpProxy;

# A proxy for PostgreSQL.  Its rules match the bytes that the client sends.

use v5.36;

use parent 'Test::Upload::Mock';

use IO::Select;

use Test::Upload::Util qw(MiB);
use Test::Upload::Wire;

sub points       ($) { return qw(request reply) }
sub rule_options ($) { return }

# Without TLS, so that the rules can see the statements.
sub uri ($self) { return $self->{database}->uri( $self->port ) . '?sslmode=disable' }

# Passes nothing on until the returned rule is released.
sub stall ($self) { return $self->on( qr/./s, stall => 'request', times => 'all' ) }

sub _rule_for ( $self, $bytes ) {
    my $matches = sub ($rule) { $bytes =~ $rule->{match} };

    return {} if !grep { $matches->($_) } $self->load('state')->{rules}->@*;
    return $self->update( sub ($state) { $self->take_rule( $state, $matches ) } );
}

sub serve ( $self, $socket ) {
    my $client = Test::Upload::Wire->new( socket => $socket );
    my $server = eval { Test::Upload::Wire->new( port => $self->{database}->port ) } or return;
    my $select = IO::Select->new( $client->{socket}, $server->{socket} );
    my $rule   = {};

    while (1) {
        $select->can_read if !$client->readable && !$server->readable;

        if ( $client->readable ) {
            my $bytes = $client->take(MiB);
            last if $bytes eq '';

            my $found = $self->_rule_for($bytes);
            $rule = $found if %$found;
            $self->pass_point( $found, request => $client );
            $server->send($bytes) or last;
        }

        if ( $server->readable ) {
            my $bytes = $server->take(MiB);
            last if $bytes eq '';

            $self->pass_point( $rule, reply => $client );
            $rule = {};
            $client->send($bytes) or last;
        }
    }
    return;
}

1;
