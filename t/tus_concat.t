# tus: partial uploads and their concatenation.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $proxy = store_proxy;
my $hook  = receiver;
my $node  = node(
    store  => $proxy,
    files  => { 'hook.secret' => 'whsec_' . 'c2VjcmV0' x 6 },
    http   => 'upload_webhook app ' . $hook->url('/') . ' secret_file=hook.secret;',
    server => TUS . <<~'END' );
        upload_notify app;
        location /bob/   { upload_api tus; upload_bucket bob; upload_max_size 10; }
        location /brief/ { upload_api tus; upload_bucket inbox; upload_expires 3s; }
        END

sub partial ( $bytes, %options ) {
    return tus_create( $node, length $bytes, 'Upload-Concat' => 'partial',
        'Content-Type' => 'application/offset+octet-stream', body => $bytes, %options );
}

sub final ( $urls, %options ) {
    return tus_post( $node, undef, 'Upload-Defer-Length' => undef, 'Upload-Concat' => "final;@$urls", %options );
}

sub joined (@arguments) { return stored( final(@arguments)->header('Location') ) }

subtest 'three partials off the grid' => sub {
    my $file = data( 17 * MiB );
    my @urls = map { partial( $_, metadata( filename => 'partial' ) ) } unpack '(a6000001)*', $file;

    my $head = tus( $node, HEAD => $urls[0] );
    is_deeply [ map { $head->header("Upload-$_") } qw(Concat Offset Length) ], [ 'partial', 6_000_001, 6_000_001 ],
      'a finished partial';
    ok $head->header('Upload-Expires'), 'expires';
    is $node->request( GET => $urls[0] )->status, 404, 'and is no file';
    is_deeply [ store->list('inbox/'), sql('SELECT path FROM upload.objects') ], [ [], [] ], 'nor an object';

    my $reply = final( \@urls, metadata( filename => 'all.bin', md5 => md5_hex($file) ) );
    my $url   = $reply->header('Location');
    is $reply->status, 201, 'the final';
    is_bytes stored($url), $file, 'exists by then';
    like object_key($url), qr{/all\.bin$}, 'under its own name';

    $head = tus( $node, HEAD => $url );
    is_deeply [ map { $head->header("Upload-$_") } qw(Concat Offset Length) ], [ "final;@urls", ( length $file ) x 2 ],
      'HEAD';
    is tus_patch( $node, $url, length $file, '' )->status, 403, 'PATCH';
};

subtest 'any pieces will do' => sub {
    my ( $one, $two, $empty ) = map { partial($_) } 'one', 'two', '';

    is joined( [ $two, $empty, $one, $two ] ), 'twoonetwo', 'small, empty and repeated';
    is joined( [ map { s{^\w+://[^/]+}{}r } $one, $two ] ), 'onetwo', 'relative URLs, and a second use';
    is joined( [$empty] ), '', 'nothing at all';
    is joined( [ $one, $two ], 'Upload-Length' => 6 ), 'onetwo', 'with their total stated';

    my $bytes  = data(100_000);
    my $broken = tus_create( $node, undef, 'Upload-Concat' => 'partial' );
    tus_patch( $node, $broken, 0, $bytes, chunked => 1 );
    tus_patch( $node, $broken, 100_000, '', 'Upload-Length' => 100_000 );
    is pieces($broken), 'padded 100000', 'a padded piece';
    is_bytes joined( [$broken] ),         $bytes,       'alone';
    is_bytes joined( [ $broken, $one ] ), "${bytes}one", 'and before another';
};

subtest 'a final is refused' => sub {
    my $good    = partial('123456');
    my $deleted = partial('x');
    my $bobs    = partial( '123456', path => '/bob/', bearer('bob') );
    my $whole   = tus_create( $node, 0 );
    my $open    = tus_create( $node, 1, 'Upload-Concat' => 'partial' );
    is tus( $node, DELETE => $deleted )->status, 204, 'a partial is deleted';

    my $count  = q{SELECT count(*) FROM upload.uploads WHERE layout = 'packed'};
    my $before = sql_value($count);

    for (
        [ 401, 'without a key',      [$good], Authorization => undef ],
        [ 404, 'an unknown partial', [ $good, '/files/' . 'f' x 32 ] ],
        [ 404, 'a deleted one',      [$deleted] ],
        [ 400, 'an unfinished one',  [ $good, $open ] ],
        [ 400, 'a whole upload',     [$whole] ],
        [ 400, 'its ID for a token', [ upload_row($good)->{public_id} ] ],
        [ 400, 'no partial',         [] ],
        [ 400, 'another word',       [], 'Upload-Concat' => "last;$good" ],
        [ 400, 'too many',           [ ( upload_row($good)->{token} ) x 201 ] ],
        [ 400, 'another length',     [$good], 'Upload-Length' => 5 ],
        [ 403, 'another bucket',     [$good], path => '/bob/' ],
        [ 403, 'another key',        [$bobs], path => '/bob/' ],
        [ 413, 'over upload_max_size', [ $bobs, $bobs ], path => '/bob/', bearer('bob') ],
        [ 403, 'with bytes', [$good], 'Content-Type' => 'application/offset+octet-stream', body => 'x' ],
      )
    {
        my ( $status, $name, @request ) = @$_;
        is final(@request)->status, $status, $name;
    }
    is sql_value($count), $before, 'and nothing is recorded';

    my $reply = final( [$good], metadata( md5 => md5_hex('other') ) );
    is $reply->status, 460, 'a wrong MD5';
    wait_until { !defined stored( $reply->header('Location') ) } 'no object to be left';
    is joined( [$good] ), '123456', 'leaves the partial as it was';
};

subtest 'a partial outlives its deletion while it is being joined' => sub {
    my $url  = partial('lent');
    my $rule = $proxy->on( 'CreateMultipartUpload', stall => 'end' );
    my $c    = $node->connect->start( POST => '/files/', length => 0,
        headers => { bearer, 'Tus-Resumable' => '1.0.0', 'Upload-Concat' => "final;$url $url" } );

    $rule->wait;
    tus( $node, DELETE => $url );
    wait_until { sql_value( q{SELECT 1 FROM upload.jobs WHERE kind = 'clean' AND run_at > created_at AND upload_id = $1},
        upload_row($url)->{id} ) } 'its cleaning to be put off';

    $rule->release;
    is stored( $c->response->header('Location') ), 'lentlent', 'the object';
};

subtest 'partials expire' => sub {
    my $url = partial( 'abc', path => '/brief/' );
    wait_until { !upload_row($url) } 'the expiry';
    is final( [$url] )->status, 404, 'and are of no use then';
};

tus( $node, DELETE => "/files/$_->{token}" ) for sql('SELECT token FROM upload.uploads WHERE partial')->@*;
wait_until { !store->list('.staging/')->@* } 'the partials to be removed';
is_tidy 'nothing is left';

is_deeply [ sort map { $_->json->{data}{id} } $hook->calls('POST')->@* ],
  [ sort map { $_->{public_id} } sql('SELECT public_id FROM upload.uploads WHERE NOT partial')->@* ],
  'every upload but the partials, empty ones too, has raised one event';

done_testing;
