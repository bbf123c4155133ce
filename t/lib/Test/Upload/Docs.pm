package Test::Upload::Docs;

# Runs the commands that a page of the manual shows.

use v5.36;

use Exporter       qw(import);
use File::Basename qw(dirname);
use File::Spec     ();

use Test::Upload::Node;
use Test::Upload::Util qw(read_file run temp_dir write_file);

our @EXPORT = qw(walk_through);

my $docs = File::Spec->rel2abs( dirname(__FILE__) . '/../../../../docs' );

# Runs the "sh" blocks under a heading as one script, in temp_dir, with the
# quick start's variables pointing at the node.  Returns what run() does.
sub walk_through ( $page, $heading, $node, %env ) {
    my ($section) = read_file("$docs/$page") =~ /^## \Q$heading\E\n(.*?)(?=^## |\z)/ms;
    my $script    = join '', ( $section // '' ) =~ /^```sh\n(.*?)^```$/gms;

    length $script or die "$page has no commands under \"$heading\"\n";

    %env = (
        ( map { $_ => $node->url('') } qw(UPLOAD_URL UPLOAD_UPYUN_URL UPLOAD_S3_URL) ),
        UPLOAD_KEY_ID     => 'alice',
        UPLOAD_KEY_SECRET => Test::Upload::Node::secret('alice'),
        no_proxy          => '127.0.0.1',
        %env
    );

    return run( 'env', '-C', temp_dir, ( map { "$_=$env{$_}" } keys %env ),
        qw(bash -euo pipefail), write_file( "$page.sh", $script ) );
}

1;
