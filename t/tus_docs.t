# What docs/tus.md shows works as it stands.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Docs;
use Test::Upload::Tus;

my $page = read_file("$Bin/../docs/tus.md");

my $ran = walk_through( 'tus.md', 'Walk-through', node( server => TUS ) );
is_deeply [ $ran->@{qw(status out err)} ], [ 0, "resumed at 1000000, and the same\n", '' ], 'the walk-through';

subtest 'downloads and termination are turned off' => sub {
    my $rules = join ' ', $page =~ /^\| `-disable-\w+` \| `(.*\})` \|$/mg;
    my $node  = node( server => "location /files/ { $rules upload_api tus; }" );
    my $url   = tus_create( $node, 0 );

    is tus( $node, $_ => $url )->status, 403, $_ for qw(GET DELETE);
    is tus( $node, POST => $url, 'X-HTTP-Method-Override' => 'delete' )->status, 403, 'a POST as DELETE';
    is tus( $node, POST => $url, 'X-HTTP-Method-Override' => 'GET' )->status,    405, 'a POST as GET';
    is tus_offset( $node, $url ), 0, 'HEAD';
};

done_testing;
