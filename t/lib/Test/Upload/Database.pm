package Test::Upload::Database;

# One database in a PostgreSQL server.

use v5.36;

use Carp qw(croak);
use DBI;

use Test::Upload::Util qw(at_exit setting unique);

sub at ( $class, $uri ) {
    my %self;
    @self{qw(user password port name)} = $uri =~ m{^postgresql://(\w+):(\w+)\@127\.0\.0\.1:(\d+)/(\w+)$}
      or croak 'the database URI is not one that contrib/stack/postgres.sh prints';
    return bless \%self, $class;
}

# A new, empty database in the shared server, dropped at exit.
sub create ($class) {
    my $server = $class->at( setting('UPLOAD_DATABASE') );
    my $name   = unique('t');

    $server->connect->do("CREATE DATABASE $name");
    at_exit sub { $server->connect->do("DROP DATABASE $name WITH (FORCE)") };

    return bless { %$server, name => $name }, $class;
}

sub shared ($class) { return state $database = $class->create }

sub user     ($self) { return $self->{user} }
sub password ($self) { return $self->{password} }
sub port     ($self) { return $self->{port} }
sub name     ($self) { return $self->{name} }

# The URI, through the given ports if any: a proxy's, or several servers'.
sub uri ( $self, @ports ) {
    my $hosts = join ',', map { "127.0.0.1:$_" } @ports ? @ports : $self->{port};
    return "postgresql://$self->{user}:$self->{password}\@$hosts/$self->{name}";
}

# A DBI handle of the caller's own, to hold a transaction or a lock.
sub connect ($self) {
    return DBI->connect(
        "dbi:Pg:host=127.0.0.1;port=$self->{port};dbname=$self->{name};application_name=test",
        @$self{qw(user password)},
        { RaiseError => 1, PrintError => 0, PrintWarn => 0, AutoInactiveDestroy => 1, pg_enable_utf8 => 0 }
    );
}

sub _execute ( $self, $query, @values ) {
    my $handle = $self->{handles}{$$};
    $handle = $self->{handles}{$$} = $self->connect if !$handle || !$handle->ping;

    my $statement = $handle->prepare( $query, { pg_placeholder_dollaronly => 1 } );
    $statement->execute(@values);
    return $statement;
}

# The rows, each as a hash.  Parameters are $1, $2 and so on.
sub sql ( $self, @query ) {
    my $statement = $self->_execute(@query);
    return $statement->{NUM_OF_FIELDS} ? $statement->fetchall_arrayref( {} ) : [];
}

# The first column of the first row, or undef.
sub value ( $self, @query ) {
    return $self->_execute(@query)->fetchall_arrayref->[0][0];
}

# How many connections others than the test hold to this database.
sub connections ($self) {
    return $self->value( <<~'END' );
        SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND backend_type = 'client backend'
          AND application_name <> 'test'
        END
}

1;
