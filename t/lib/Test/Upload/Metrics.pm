package Test::Upload::Metrics;

# Reads a node's metrics.

use v5.36;

use Exporter qw(import);
use Test::Upload;

our @EXPORT = qw(STATUS metrics are_metrics);

use constant STATUS => 'location = /metrics { upload_status metrics; } location = /health { upload_status health; }';

# Values by series, which is written as its name and its labels' values:
# "uploads_total tus completed".
sub metrics ($node) {
    my %values;

    for my $line ( grep { !/^#/ } split /\n/, $node->request( GET => '/metrics' )->body ) {
        my ( $name, $labels, $value ) = $line =~ /^nginx_upload_(\w+)(\S*) (\S+)$/ or die "a bad line: $line\n";
        $values{ join ' ', $name, $labels =~ /"(.*?)"/g } = $value;
    }
    return \%values;
}

# Asserts that these series come to have these values.
sub are_metrics ( $node, $expected, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my %got;
    my $settled = sub {
        %got = metrics($node)->%{ keys %$expected };
        return !grep { ( $got{$_} // -1 ) != $expected->{$_} } keys %got;
    };

    eval { wait_until { $settled->() } $name } or diag $@;
    return is_deeply \%got, $expected, $name;
}

1;
