# SCDI's stated maximum of 2,048 parts.  TEST_PART_SIZE=2097152 makes it the
# stated 4 GB too.

use v5.36;

# One answer waits until a slow store has served every part.
BEGIN { $ENV{TEST_PATIENCE} //= 600 }    ## no critic (RequireLocalizedPunctuationVars)

use Test::Upload;
use Test::Upload::Scdi;

my $size  = $ENV{TEST_PART_SIZE} // 6001;
my $node  = node( server => SCDI );
my $alice = scdi($node);

$alice->create('max');

my @md5s = parallel( 8, sub ($n) { $alice->part( max => $n, data( $size, $n ) )->json->{md5} }, 1 .. 2048 );
my $etag = md5_hex( pack '(H32)*', @md5s ) . '-2048';

is_deeply $alice->complete( max => $etag, 'Content-Length' => 2048 * $size )->json,
  { md5 => $etag, size => 2048 * $size }, 'complete';

my $c = $node->connect->start( GET => $alice->path('max'), headers => $alice->headers );
is $c->read_head->header('Content-Length'), 2048 * $size, 'the length of the download';

my @wrong = grep {
    my $part = '';
    $part .= $c->take( $size - length $part ) while length $part < $size && !$c->{eof};
    $part ne data( $size, $_ );
} 1 .. 2048;
is "@wrong", '', 'every part is in its place';

note sprintf 'peak RSS: %.1f MiB', $node->peak_rss / MiB;
cmp_ok $node->peak_rss, '<', 40 * MiB, 'in bounded memory' if !$ENV{SANITIZE};
is_tidy 'no staged object remains';

done_testing;
