# Chromium uploads through the upload page, and by tus from another origin.

use v5.36;

use Test::Upload;

my $site = node( bare => 1, server => 'default_type text/html; return 200 "<input type=file>";' );
my $node = node( server => <<~"END" );
    upload_part_size 5m;
    upload_max_size  60m;
    location /       { upload_api figshare; }
    location /files/ { upload_api tus; upload_cors ${\ $site->url('') }; }
    location = / {
        root "$ENV{TEST_ROOT}/contrib/page";
        try_files /index.html =404;
        default_type text/html;
    }
    END

my $dir = temp_dir;

sub drive ( $scenario, $server, $name, $bytes, @more ) {
    write_file( "$dir/$name", $bytes );

    my $done = run( 'node', "$ENV{TEST_CLIENTS}/browser/drive.cjs",
        $scenario, $server->url(''), secret('alice'), "$dir/$name", @more );
    die "the browser failed: $done->{err}\n" if $done->{status};

    my $seen = decode_json( $done->{out} );
    is_deeply $seen->{errors}, [], 'no error in the page';
    return $seen;
}

sub object ($name) {
    my @keys = grep { m{/\Q$name\E$} } store->list('')->@*;
    return @keys == 1 ? store->get( $keys[0] ) : "@keys";
}

subtest 'the page goes on after a reload' => sub {
    my $bytes = data( 37 * MiB + 5 );
    my $seen  = drive( resume => $node, 'field notes.bin', $bytes, 4 );

    is $seen->{address},    $node->url('/'), 'the key leaves the address';
    is $seen->{paused},     'Paused',        'it pauses by keyboard';
    is $seen->{remembered}, 4,               'the map is there after the reload';
    is $seen->{cards},      1,               'the file is recognised';
    is_deeply [ sort { $a <=> $b } $seen->{resent}->@* ], [ 5 .. 8 ], 'only the missing parts are sent';
    is $seen->{md5},        md5_hex($bytes), 'the checksum is shown';
    is $seen->{downloaded}, md5_hex($bytes), 'the link downloads the file';
    is_deeply $seen->{outside}, [], 'no outside request';
    is_bytes object('field notes.bin'), $bytes, 'the stored bytes';
};

subtest 'the page asks for a key, explains errors, and takes dropped files' => sub {
    my $seen = drive( errors => $node, 'video.mp4', "\0" x ( 60 * MiB + 1 ) );

    is $seen->{wrongKey}, 'The server does not know that key.',          'a wrong key';
    is $seen->{tooLarge}, 'This file is larger than the server allows.', 'a file too large';
    is $seen->{deleted},  204,                                           'its article is deleted';
    is_deeply $seen->{md5s}, { map { $_ => md5_hex( 'x' x $_ ) } 0, 55, 56, 64, 119 }, 'small files';
};

subtest 'tus-js-client on a second origin' => sub {
    my $bytes = data( 11 * MiB, 2 );
    my $seen  = drive( tus => $site, 'tus.bin', $bytes, $node->url('/files/') );

    is_deeply $seen->{offsets}, [ map { $_ * MiB } 5, 10, 11 ], 'the page can read the offsets';
    is_bytes object('tus.bin'), $bytes, 'the stored bytes';
};

done_testing;
