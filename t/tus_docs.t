# What docs/tus.md shows works as it stands.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Docs;
use Test::Upload::Tus;

my $page = read_file("$Bin/../docs/tus.md");

my $ran = walk_through( 'tus.md', 'Walk-through', node( server => TUS ) );
is_deeply [ $ran->@{qw(status out err)} ], [ 0, "resumed at 1000000, and the same\n", '' ], 'the walk-through';

subtest 'an application decides who may upload' => sub {
    my ($locations) = $page =~ /^## Uppy.*?^```nginx\n(.*?)^```/ms;
    my $app         = receiver;
    my $node        = node( http => 'upstream app { server 127.0.0.1:' . $app->port . '; }', server => $locations );

    $app->on( GET => answer => [ 403, '' ] );
    is tus_post( $node, 1, Authorization => undef )->status, 403, 'it refuses';

    my $url = tus_create( $node, 1, Authorization => undef, Cookie => 'user=1' );
    is tus_patch( $node, $url, 0, 'x' )->status, 204, 'or agrees';
    is stored($url),                             'x', 'the object';
    is_deeply [ map { scalar $_->header('Cookie') } $app->calls('GET')->@* ], [ undef, 'user=1' ],
      'it is asked about creations only';
};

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
