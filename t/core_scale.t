# A large file, as shuffled parts, eight at a time, through two nodes.
# TEST_FILE_MIB=1024 makes it a gigabyte.

use v5.36;

use Digest::MD5;
use List::Util qw(max shuffle sum);
use Test::Upload;
use Test::Upload::Figshare;

my $size  = ( $ENV{TEST_FILE_MIB} // 120 ) * MiB;
my $step  = 10 * MiB;
my @nodes = map { node( workers => 2, server => 'location / { upload_api figshare; }' ) } 1, 2;
my @parts = 1 .. ( $size + $step - 1 ) / $step;

sub part ($n) { return data( $n == @parts ? $size - $step * ( $n - 1 ) : $step, $n ) }

my $md5 = Digest::MD5->new;
$md5->add( part($_) ) for @parts;

my $url = create( $nodes[0], size => $size, md5 => $md5->hexdigest );

srand 1;
my @statuses =
  parallel( 8, sub ($n) { $nodes[ $n % 2 ]->request( PUT => "$url/$n", body => part($n) )->status }, shuffle @parts );

is_deeply \@statuses, [ (200) x @parts ], 'every part is taken';

my $key   = object_key( ended( $nodes[1], $url ) );
my @wrong = grep {
    my $range = sprintf 'bytes=%d-%d', ( $_ - 1 ) * $step, $_ * $step - 1;
    store->request( GET => $key, headers => { Range => $range } )->body ne part($_);
} @parts;

is "@wrong", '', 'the object is byte-identical';

my $peak    = max map { $_->peak_rss } @nodes;
my $written = sum map { $_->disk_written } @nodes;

note sprintf 'peak RSS %.1f MiB; %d KiB written to disk', $peak / MiB, $written / KiB;

# A sanitizer keeps freed memory.
cmp_ok $peak, '<', ( $ENV{SANITIZE} ? 400 : 40 ) * MiB, 'in bounded memory';
cmp_ok $written, '<', MiB, 'with no more on disk than logs';

store->delete($key);

done_testing;
