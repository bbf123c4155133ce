package Test::Upload::Rule;

# The test's handle on a rule that it gave to a mock.

use v5.36;

use Test::Upload::Util qw(wait_until);

sub new ( $class, $mock, $id ) { return bless { mock => $mock, index => $id - 1 }, $class }

# How often the rule has acted; a stall counts as soon as it begins.
sub hits ($self) { return $self->{mock}->load('state')->{rules}[ $self->{index} ]{hits} }

sub wait ( $self, $count = 1 ) {
    wait_until { $self->hits >= $count } "a rule to act $count times";
    return $self;
}

# Ends the rule, and lets go of what it stalls.
sub release ($self) {
    $self->{mock}->update( sub ($state) { $state->{rules}[ $self->{index} ]{released} = 1 } );
    return $self;
}

1;
