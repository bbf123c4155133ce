# The database's listings against a model, for every prefix, marker and page size.

use v5.36;

use List::Util qw(head uniq);

use Test::Upload;
use Test::Upload::Scdi;

my $node  = node( server => SCDI );
my $alice = scdi($node);

# The last two characters are followed by a gap in Unicode, and by its end.
my @names = sort( qw(a a/ a//b a/b a/b/c a/c a0 ab/c b--c b--d--e c), "\x{e9}/1", "\x{e9}/2", "d\x{d7ff}1", "d\x{e000}",
    "e\x{10ffff}1", "\x{10ffff}1" );

sub bytes_of ($text) { utf8::encode($text); return $text }

for my $name ( map { bytes_of($_) } @names ) {
    $alice->create($name)->status == 200 or die "cannot create $name\n";
}

sql(q{INSERT INTO upload.objects (storage, bucket, path, public_id, key_id, size, etag)
      SELECT storage, bucket, path, '', '', 0, '' FROM upload.uploads});

sub model ( $prefix, $delimiter, $after ) {
    return grep { $_ gt $after } uniq map { length $delimiter && /^(\Q$prefix\E.*?\Q$delimiter\E)/ ? $1 : $_ }
      grep { index( $_, $prefix ) == 0 } @names;
}

# Text travels as hex, so that no driver's idea of encodings matters.
sub page (%page) {
    my $rows = sql(
        q{WITH p (t) AS (SELECT array_agg(convert_from(decode(h, 'hex'), 'UTF8') COLLATE "default")
                           FROM unnest(ARRAY[$1, $2, $3]) h)
          SELECT encode(convert_to(name, 'UTF8'), 'hex') AS name, token
            FROM p, upload.list_names('main', t[1], t[2], $4, 'docs', t[3], $5, $6)},
        ( map { unpack 'H*', bytes_of( $page{$_} // '' ) } qw(prefix after delimiter) ), @page{qw(limit api token)}
    );
    utf8::decode( $_->{name} = pack 'H*', $_->{name} ) for @$rows;
    return @$rows;
}

for my $api ( undef, 'scdi' ) {
    my ( @got, @expected );

    for my $delimiter ( '', '/', '--', "\x{d7ff}", "\x{10ffff}" ) {
        for my $prefix ( '', 'a', 'a/', 'b--', 'z' ) {
            for my $after ( '', 'a', 'a/', 'a/b/', 'a/bb', 'b--' ) {
                for my $limit ( 3, 100 ) {
                    push @expected, [ head $limit, model( $prefix, $delimiter, $after ) ];
                    push @got, [ map { $_->{name} }
                          page( prefix => $prefix, after => $after, delimiter => $delimiter, limit => $limit, api => $api ) ];
                }
            }
        }
    }
    is_deeply \@got, \@expected, $api ? 'uploads' : 'objects';
}

$alice->complete( 'c', combined_etag() );
sql(q{UPDATE upload.uploads SET path = 'a' WHERE path IN ('a0', 'a/c')});

my ( @tokens, $entry );
while ( ($entry) = page( api => 'scdi', limit => 1, after => $entry->{name}, token => $entry->{token} ) ) {
    push( @tokens, $entry->{token} ) <= @names or last;
}

is_deeply \@tokens, [ map { $_->{token} } sql('SELECT token FROM upload.uploads WHERE ended_at IS NULL ORDER BY path, id')->@* ],
  'paging passes each unfinished upload once, also those of one name';
is_deeply [ page( api => 's3', limit => 10 ) ], [], "another protocol's are not listed";

done_testing;
