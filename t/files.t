# The keys, credentials and secret files: as people save them, and changed
# while an upload runs.

use v5.36;

use Encode qw(encode);

use Test::Upload;
use Test::Upload::Events;
use Test::Upload::Figshare qw(put_parts stored);
use Test::Upload::Hosted;
use Test::Upload::Scdi;

my ( $store, $app ) = ( hosted, receiver );

my %options = (
    store           => $store,
    storage_options => 'credentials=credentials',
    http            => 'upload_keys keys; upload_notify app; upload_webhook app ' . $app->url . ' secret_file=secret;',
    server          => SCDI . 'location / { upload_api figshare; upload_part_size 5m; }',
);

# The three files, with secrets that follow from a word.
sub files ($word) {
    return (
        keys        => "other other-secret-0123456789 other\nalice $word-0123456789abcdef docs,default\n",
        credentials => credentials($word),
        secret      => whsec( $word x 8 ) . "\n",
    );
}

my $node = node( %options, workers => 2, files => { files('first') } );

sub save (%files) { return map { write_file( $node->dir . "/$_", $files{$_} ) } keys %files }

sub put ($word) { return scdi($node)->put( 'probe', $word, APIKEY => "$word-0123456789abcdef" ) }

# Asserts that each file's secret is that word's.
sub are_in_use ( $word, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $status = put($word)->status;
    my $call   = ( delivered($app) )[-1];

    return is_deeply [ $status, $call && $call->header('webhook-signature') ], [ 200, $call && signature( $call, $word x 8 ) ], $name;
}

subtest 'rotation in mid-upload' => sub {
    my $file = data( 15 * MiB );
    my $url  = $node->request(
        POST    => '/upload',
        headers => { Authorization => 'token first-0123456789abcdef' },
        json    => { name => 'a', size => 15 * MiB }
    )->header('Location');

    my $client = $node->connect;

    $client->start( PUT => "$url/1" =~ s{^http://[^/]+}{}r, length => 5 * MiB );
    $client->send( substr $file, 0, MiB );
    wait_until { grep { $_->received } $store->calls('UploadPart')->@* } 'the part to reach the store';

    # The old credentials stop working at once.
    save files('second');
    admit 'second';

    put_parts( $node, $url, $file, 2 );
    $client->send( substr $file, MiB, 4 * MiB );
    is $client->response->status, 200, 'a part that was under way';

    save files('third');
    admit 'third';

    is_bytes stored( $node, put_parts( $node, $url, $file, 3 ) ), $file, 'the file';
    are_in_use 'third', 'the new key works at once';
    unlike $node->log, qr/\[error\]|upload request failed/, 'no request has failed';

    ok wait_until( sub { put('first')->status == 401 }, 'the old key to lapse' ), 'the old key stops';
};

my %forms = (
    crlf     => sub { s/\n/\r\n/g },
    cr       => sub { s/\n/\r/g },
    bom      => sub { s/^/\xef\xbb\xbf/ },
    tabs     => sub { s/ /\t/g; s/^/\t/gm },
    blanks   => sub { s/\n/ \t\n\n/g },
    comments => sub { s/\n/  # caf\xc3\xa9\n# a line\n/g },
    unended  => sub { s/\n\z// },
    notepad  => sub { s/\n/ \r\n/g; s/^/\xef\xbb\xbf# caf\xe9\r\n/; s/\r\n\z// },
);

for my $form ( sort keys %forms ) {
    my %files = files($form);

    $forms{$form}->() for values %files;
    save %files;
    admit $form;
    are_in_use $form, "saved with $form";
}

my %good = files('good');
my %bad  = (
    keys        => [ "$good{keys}alone\n",                          'line 3' ],
    credentials => [ "$good{credentials}\nhidden-0123456789\n",     'line 6' ],
    secret      => [ "# wrapped\n" . ( 'QUJD' x 16 . "\n" ) x 2, 'line 3' ],
);

save %good;
admit 'good';
$node->reload( workers => 1, files => {} );

for my $name ( sort keys %bad ) {
    for ( $bad{$name}, [ encode( 'UTF-16', $good{$name} ), 'UTF-16' ], [ '', '' ] ) {
        my ( $text, $why ) = @$_;
        my $logged = length $node->log;

        like config_error( %options, files => { %good, $name => $text } ), qr{/$name".*$why.* in \S+:\d+},
          "$name: nginx -t reports " . ( $why || 'an empty file' );

        save $name => $text;
        wait_until { put('good'); substr( $node->log, $logged ) =~ m{/$name".*$why.*stay in use} } 'the report';
        are_in_use 'good', 'a running server keeps the last good contents';
    }

    unlink $node->dir . "/$name";
    wait_until { put('good'); $node->log =~ m{/$name": it cannot be opened} } 'the report';
    are_in_use 'good', 'also when the file is gone';
}

for ( [ encode( 'UTF-16', '{}' ), 'UTF-16' ], [ qq({"name": "caf\xe9"}), 'decode byte 0xe9' ], [ '{"size": 1,}', "near '}'" ] ) {
    my $reply = $node->request( POST => '/upload', headers => { Authorization => 'token good-0123456789abcdef' }, body => $_->[0] );
    like $reply->json->{message}, qr/\Q$_->[1]/, "a JSON body's fault is named: $_->[1]";
}

unlike $node->log, qr/0123456789|secret\+|-token=|QUJD/, 'no secret is logged';

done_testing;
