# The manual holds: its configurations load, its SQL and alerts run, and the
# reference has every directive, variable and error.
# needs: prometheus

use v5.36;

use File::Find qw(find);
use FindBin    qw($Bin);
use List::Util qw(uniq);

use Test::Upload;
use Test::Upload::Events qw(whsec);
use Test::Upload::Hosted qw(credentials);
use Test::Upload::Metrics;

my $root  = "$Bin/..";
my %pages = map { s{^\Q$root/}{}r => read_file($_) } "$root/README.md", glob "$root/docs/*.md";

my $source = '';
find( { no_chdir => 1, wanted => sub { $source .= read_file($_) if /\.c$/ } }, "$root/ngx_http_upload_module" );

# Pairs of a place and the text there.
sub blocks ($language) {
    my @blocks;

    for my $page ( sort keys %pages ) {
        while ( $pages{$page} =~ /^( *)```$language\n(.*?)^\1```$/gms ) {
            my ( $text, $before ) = ( $2, substr $pages{$page}, 0, $-[0] );
            push @blocks, [ "$page:" . ( 1 + $before =~ tr/\n// ), $text ];
        }
    }
    ok @blocks, "there are $language blocks";
    return @blocks;
}

# Changes only what belongs to a machine: names, ports, paths and nginx's age.
sub localized ($block) {
    my $text = $block;
    my ($version) = map { sprintf '%03d%03d%03d', split /\./ } Test::Upload::Config::nginx_build =~ m{/([\d.]+)};

    for ($text) {
        s/\b[\w.-]+\.(?:com|org|net|internal)\b/localhost/g;
        s{\bproxy_pass\s+\w+://\K([a-z]\w*)}{ my $name = $1; $block =~ /\bupstream\s+$name\b/ ? $name : 'localhost' }ge;
        s/\blisten\s+\K[\d.:]+/'127.0.0.1:' . free_port/ge;
        s{/etc/nginx/|/var/log/nginx/}{}g;
        s/^load_module \S+ngx_http_upload_module\.so;//m;
        s/\b(upstream\s[^}]*?)\bresolver\s[^;]*;([^}]*) resolve;/$1$2;/g if $version < 1_027_003;
    }
    return $text;
}

sub files ($text) {
    my ( $cert, $key ) = certificate;

    return {
        ( map { $_ => credentials('id') } $text =~ /\bcredentials=([^\s;]+)/g ),
        ( map { $_ => whsec } $text =~ /\bsecret_file=([^\s;]+)/g ),
        ( map { $_ => "id ${\ secret } *\n" } $text =~ /\bupload_keys\s+(?!off;)([^\s;]+)/g ),
        ( map { $_ => read_file($cert) } $text =~ /\bssl_(?:trusted_)?certificate[\s=]+([^\s;]+)/g ),
        ( map { $_ => read_file($key) } $text =~ /\bssl_certificate_key\s+([^\s;]+)/g ),
    };
}

# A whole http block gets nothing of the module's added.  A fragment goes into
# an http block or, if it starts with a location, into a server.
sub objection ($block) {
    my $text    = localized($block);
    my %options = ( files => files($text) );

    if ( my ( $main, $http ) = $text =~ /\A(.*?)^http\s*\{(.*)^\}\s*\z/ms ) {
        return config_error( %options, bare => 1, main => $main =~ s/^events\s*\{.*?\}//msr, http => $http );
    }
    return config_error( %options, ( $text =~ /^location\b/m ? 'server' : 'http' ) => $text );
}

is objection( $_->[1] ), '', "nginx -t on $_->[0]" for blocks('nginx');

like objection($_), qr/unknown directive "upload_nothing"/, 'a wrong one would fail'
  for "upload_nothing on;\n", "location / { upload_nothing on; }\n", "http {\nupload_nothing on;\n}\n";

my $reference = $pages{'docs/directives.md'};

sub is_listed ( $what, $in_source, $in_reference ) {
    my @known = sort( uniq( $source =~ /$in_source/g ) );

    ok @known > 4, "the source has $what";
    return is_deeply [ sort( uniq( $reference =~ /$in_reference/g ) ) ], \@known, "the reference has just those $what";
}

is_listed directives => qr/\{ ngx_string\("(upload_\w+)"\),\s+NGX_HTTP_/, qr/^### (upload_\w+)$/m;
is_listed variables  => qr/ngx_http_upload_var\("(\w+)"/,                 qr/^\| `\$(upload_\w+)` \|/m;
is_listed errors     => qr/ngx_http_upload_error\(\w+, "(\w+)"/,          qr/^\| `(\w+)` \| \d{3} \|/m;

my $node    = node( server => STATUS );
my $metrics = wait_until { $_ = $node->request( GET => '/metrics' )->body; /_database_up 1/ && $_ } 'the schema';

is_deeply [ grep { $pages{'docs/monitoring.md'} !~ /`$_`/ } $metrics =~ /^# TYPE nginx_upload_(\w+)/gm ], [], 'every metric is described';
is_deeply [ grep { $metrics !~ /^# TYPE $_ /m } map { /\b(nginx_upload_\w+)/g } values %pages ], [], 'every metric that is named exists';

for my $block ( grep { $_->[1] =~ /^groups:/ } blocks('yaml') ) {
    my $check = run( qw(promtool check rules), write_file( 'rules.yml', $block->[1] ) );
    is $check->{status}, 0, "the alerts of $block->[0]" or diag $check->{err};
}

for my $block ( grep { $_->[1] =~ /\bupload\.\w/ } blocks('sql') ) {
    is eval { sql($_) for grep { /\S/ } split /;\n/, $block->[1]; '' } // $@, '', "the SQL of $block->[0]";
}

done_testing;
