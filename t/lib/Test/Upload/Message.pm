package Test::Upload::Message;

# An HTTP reply, or a request that a mock has seen.

use v5.36;

use Carp       qw(croak);
use JSON::XS   ();
use List::Util qw(pairgrep pairmap pairvalues);

sub new ( $class, %fields ) {
    return bless { headers => [], body => '', %fields }, $class;
}

# Headers are given as a hash, or as a list of pairs to repeat or order them.
sub pairs_of ($headers) {
    return @$headers if ref $headers eq 'ARRAY';
    return map { $_ => $headers->{$_} } sort keys %{ $headers // {} };
}

# The defaults that the given headers do not name, then the given ones.
# A header whose value is undef is left out.
sub merge ( $defaults, $headers ) {
    my @given = pairs_of($headers);
    my %named = pairmap { lc $a => 1 } @given;
    return pairgrep { defined $b } ( pairgrep { !$named{ lc $a } } @$defaults ), @given;
}

# The body that a request's options ask for, and the headers that describe it.
sub content (%options) {
    return ( $options{body}, [ pairs_of( $options{headers} ) ] )
      if !exists $options{json};

    return ( JSON::XS->new->utf8->canonical->encode( $options{json} ),
        [ merge( [ 'Content-Type' => 'application/json' ], $options{headers} ) ] );
}

sub head_text ( $line, @headers ) {
    return join '', "$line\r\n", ( pairmap { "$a: $b\r\n" } @headers ), "\r\n";
}

sub status   ($self) { return $self->{status} }
sub method   ($self) { return $self->{method} }
sub target   ($self) { return $self->{target} }
sub op       ($self) { return $self->{op} }
sub body     ($self) { return $self->{body} }
sub received ($self) { return $self->{received} }
sub complete ($self) { return $self->{complete} }
sub interim  ($self) { return $self->{interim} // [] }

sub headers ( $self, $name ) {
    return pairvalues pairgrep { lc $a eq lc $name } $self->{headers}->@*;
}

# Repeated headers are joined with commas; a missing one is undef.
sub header ( $self, $name ) {
    my @values = $self->headers($name);
    return @values ? join ', ', @values : undef;
}

sub set_headers ( $self, $headers ) {
    $self->{headers} = [ merge( $self->{headers}, $headers ) ];
    return $self;
}

sub json ($self) {
    return eval { JSON::XS::decode_json( $self->{body} ) }
      // croak 'not JSON: ', $self->{line} // $self->{status}, "\n",
      substr $self->{body}, 0, 500;
}

# The text of each XML element of that name.
sub xml ( $self, $name ) {
    my %entity = ( amp => '&', lt => '<', gt => '>', quot => '"', apos => "'" );
    my @texts  = $self->{body} =~ m{<\Q$name\E(?:\s[^>]*)?>(.*?)</\Q$name\E>}gs;

    for (@texts) {
        utf8::decode($_);
        s{&(?:#x(\w+)|#(\d+)|(\w+));}{ $3 ? $entity{$3} : chr( $2 // hex $1 ) }ge;
        utf8::encode($_);
    }
    return wantarray ? @texts : $texts[0];
}

1;
