# UPYUN: images, the policy's limits, redirects, and merges that meet a fault.

use v5.36;
use utf8;

use Test::Upload;
use Test::Upload::Upyun;

my $proxy = store_proxy;
my $node  = node(
    store  => $proxy,
    server => <<~'END',
        types { text/plain txt; image/png png; image/jpeg jpg; image/gif gif; image/webp webp; }
        location / { upload_api upyun; }
        END
);

sub png ( $width, $height, $more = 0 ) {
    return "\x89PNG\r\n\x1a\n" . pack( 'N a4 N N C5 N', 13, 'IHDR', $width, $height, 8, 2, 0, 0, 0, 0 )
      . pack( 'N a4', $more, 'IDAT' ) . data($more);
}

sub riff ( $name, $bytes ) { return pack 'a4 V/a*', $name, $bytes }

sub staged ($up) {
    return map { $_->{staged} } sql( <<~'END', $up->{token} )->@*;
        SELECT p.staged FROM upload.parts p JOIN upload.uploads u ON u.id = p.upload_id
         WHERE u.token = $1 ORDER BY number
        END
}

sub image_of ($reply) { return join ' ', map { $_ // '-' } $reply->json->@{qw(content_type image_width image_height image_frames)} }

subtest 'images' => sub {
    my $exif  = "\xff\xe1" . pack( 'n', 60_002 ) . data(60_000);
    my $frame = pack( 'a v4 C C', ',', 0, 0, 30, 20, 0, 2 ) . ( "\xff" . ',' x 255 ) x 40 . "\0";
    my $jpeg  = "\xff\xd8$exif$exif\xff\xc0" . pack( 'n C n n C a3', 11, 8, 480, 640, 1, "\1\x11\0" ) . data( 90 * KiB );
    my $gif   = pack( 'a6 v v C3', 'GIF89a', 30, 20, 0, 0, 0 ) . $frame x 7 . ';';
    my $webp  = riff( RIFF => 'WEBP' . riff( VP8X => pack 'V a3 a3', 2, "\x63", "\x31" ) . riff( ANMF => 'x' x 40 ) x 3 );

    for my $case (
        [ '/a.png',   png( 800, 600, 200 * KiB ), 100 * KiB, 'image/png 800 600 1' ],
        [ '/a.jpg',   $jpeg,                      100 * KiB, 'image/jpeg 640 480 1' ],
        [ '/a.gif',   $gif,                       1000,      'image/gif 30 20 7' ],
        [ '/a.webp',  $webp,                      50,        'image/webp 100 50 3' ],
        [ '/unnamed', png( 3, 4 ),                7,         'image/png 3 4 1' ],
        [ '/not.png', 'only text',                100,       'image/png - - -' ],
        [ '/a.bin',   'only text',                100,       'application/octet-stream - - -' ],
      )
    {
        my ( $path, $bytes, $size, $expected ) = @$case;
        my $up = upyun( $node, path => $path, bytes => $bytes, size => $size )->fill;

        is image_of( $up->merge ), $expected, $path;
        is_bytes store->get( $up->object ), $bytes, 'the object';
    }

    my %reads;
    for my $type (qw(png txt)) {
        my $up = upyun( $node, path => "/read.$type", bytes => png( 1, 1, 250 * KiB ) )->fill;
        $proxy->forget;
        like $up->merge->body, qr/"image_width":1,/, 'integers' if $type eq 'png';
        $up->merge;
        $reads{$type} = $proxy->calls('GetObject')->@*;
    }
    is_deeply \%reads, { txt => 3, png => 4 }, 'an image costs one more read, and text none';
};

subtest 'limits on the file' => sub {
    my $up = upyun( $node, path => '/Photo.JPG', bytes => 'x' x 100 );

    for my $case (
        [ 'allow-file-type',      'gif, jpg',        'png,pg,jpeg',    40300010 ],
        [ 'content-length-range', '100,100',         '101,200',        40300008 ],
        [ 'content_length_range', '0, 100',          '0,99',           40300009 ],
        [ 'content-md5',          md5_hex('x' x 100), md5_hex('other'), 40300007 ],
        [ 'image-width-range',    '',                '9',              40001 ],
        [ 'ext-param',            'p' x 255,         'p' x 256,        40001 ],
        [ 'content-type',         'a/b; c=d',        "a/b\r\nX: y",    40001 ],
      )
    {
        my ( $name, $good, $bad, $code ) = @$case;

        is_error $up->init( $name => $bad ), $code, "$name in the init";
        is_error $up->fill( $name => $good )->merge( $name => $bad ), $code, "$name in the merge";
        is $up->merge( $name => $good )->status, 200, 'a value that fits';
    }
};

subtest 'limits on an image' => sub {
    my $up = upyun( $node, path => '/disguised.txt', bytes => png( 800, 600 ) );

    for my $case ( [ 'image-width-range', '0,799', 40300019 ], [ 'image-height-range', '601,700', 40300020 ] ) {
        my ( $name, $range, $code ) = @$case;

        is_error $up->fill->merge( $name => $range ), $code, "$name in the merge";
        is_error $up->fill( $name => $range )->merge( $name => '0,9999' ), $code, 'a merge cannot loosen the init\'s';
    }

    is store->get( $up->object ), undef, 'nothing is published';

    my $merge = $up->fill( 'image-width-range' => '800,800' )->merge( 'image-height-range' => '1,600' );
    is image_of($merge), 'text/plain 800 600 1', 'ranges that fit';
    is_error upyun($node)->fill( 'image-width-range' => '0,9' )->merge, 40300018, 'no image';
};

subtest 'a block that is replaced while the image is read' => sub {
    my $up = upyun( $node, path => '/swap.png', bytes => png( 900, 900 ) );
    $up->init( 'image-width-range' => '0,100' );
    $up->block( 0, bytes => png( 50, 50 ) );

    my $read  = $proxy->on( GetObject => stall => 'reply' );
    my $merge = background { $up->merge->json->{error_code} };
    $read->wait;
    $up->block(0);
    $read->release;

    is $merge->result, 40300019, 'the limit holds for the bytes that count';
};

subtest 'a merge that joins one which then fails' => sub {
    my $link = database_proxy(database);
    my $up   = upyun( $node, path => '/joined.png', blocks => [ png( 900, 900 ), 'rest' ] );

    $up->init( 'image-width-range' => '0,100' );
    $up->block(1);
    $up->block( 0, bytes => png( 50, 50 ) );

    my $create = $proxy->on( CreateMultipartUpload => stall => 'end' );
    my $first  = background { $up->merge->json->{error_code} };
    $create->wait;

    # It bypasses the proxy, so it starts only when the job has been claimed.
    my $other = node( database => $link, server => 'location / { upload_api upyun; }' );

    my $query  = $link->on( qr/upload\.(?:finish|progress)\(/, stall => 'request' );
    my $joiner = background { $other->request( POST => '/demo/', $up->merge_request )->status };
    $query->wait;
    $create->release;

    is $first->result, 40306, 'the first fails';
    $up->block(0);
    $query->release;

    isnt $joiner->result, 200, 'so does the second';
    is store->get( $up->object ), undef, 'which publishes nothing unchecked';
    $other->stop;
};

subtest 'options' => sub {
    my $up     = upyun($node)->fill( 'content-type' => 'a/init', 'ext-param' => 'é & ü' );
    my $result = $up->merge( 'content-type' => 'a/merge' )->json;

    is_deeply [ @$result{qw(content_type ext-param)} ], [ 'a/merge', 'é & ü' ], 'the merge\'s, or else the init\'s';
    is delete $result->{signature}, sign( $result, $up->{secret} ), 'all of it is signed';
    is store->head( $up->object )->header('Content-Type'), 'a/merge', 'the object\'s type';
};

subtest 'return_url' => sub {
    my $up = upyun( $node, path => '/图 & a+b.png', bytes => png( 800, 600 ) );
    $up->fill( return_url => 'https://app.example/done?step=2#top', 'ext-param' => 'a=b' );

    my $merge = $up->merge;
    is $merge->status, 302, 'a redirect';

    my ($query) = $merge->header('Location') =~ m{\Ahttps://app\.example/done\?step=2&([\w%=&.~-]+)#top\z};
    my $fields  = fields_of($query);

    is delete $fields->{'ext-param'}, 'a=b', 'ext-param';
    is delete $fields->{signature}, sign( $fields, secret ), 'the rest is signed with the form key';
    like delete $fields->{last_modified}, qr/\A\d{10}\z/, 'a time';
    is_deeply $fields,
      { path => $up->{path}, content_type => 'image/png', content_length => 41,
        image_width => 800, image_height => 600, image_frames => 1 }, 'the result';

    is $up->merge->header('Location'), $merge->header('Location'), 'a repeated merge';
    is $up->merge( 'return-url' => 'no URL' )->header('Location'), "no URL?$query", 'the merge\'s URL wins';
    is $up->merge( return_url => "/a\r\nX-Injected: 1" )->header('X-Injected'), undef, 'a URL stays in its header';
};

subtest 'a staged block is lost' => sub {
    for my $type (qw(txt png)) {
        my $up = upyun( $node, path => "/lost.$type" )->fill;
        store->delete( ( staged($up) )[0] );

        is_error $up->merge, 40307, "the merge of a .$type";
        is_deeply $up->init->json->{status}, [ 0, 1, 1 ], 'the status asks for the block again';
        $up->block(0);
        is $up->merge->status, 200, 'the next merge';
        is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
    }
};

subtest 'the store is down' => sub {
    my $up = upyun( $node, path => '/outage.png', bytes => png( 5, 6 ) )->fill;

    $proxy->on( '*', answer => [503], times => 'all' );
    for my $reply ( $up->block(0), $up->merge ) {
        is_error $reply, 50300, 'a retryable error';
        ok $reply->header('Retry-After'), 'Retry-After';
    }

    $proxy->clear;
    is image_of( $up->merge ), 'image/png 5 6 1', 'the merge, once it is back';
};

subtest 'merges at once' => sub {
    my $up      = upyun( $node, path => '/race.png', bytes => png( 7, 8, 250 * KiB ) )->fill;
    my @results = parallel( 4, sub ($) { $up->merge->json }, 1 .. 4 );

    is $results[0]{image_width}, 7, 'a result';
    is_deeply \@results, [ ( $results[0] ) x 4 ], 'the same for all';
};

subtest 'a worker is killed while it packs' => sub {
    my $up = upyun( $node, bytes => data( 12 * MiB ), size => MiB )->fill;
    my ($folder) = ( staged($up) )[0] =~ m{(.*/)};

    my $write  = $proxy->on( UploadPart => skip => 1, stall => 'body' );
    my %merge  = $up->merge_request;
    my $client = $node->connect;

    $client->start( POST => '/demo/', length => length $merge{body}, with => $merge{body} );
    $write->wait;
    $node->kill_workers;
    sql(q{UPDATE upload.leases SET expires_at = now() + interval '2 seconds'});
    $write->release;

    is $client->response, undef, 'the first merge gets no answer';
    is $up->merge->json->{content_length}, 12 * MiB, 'the repeated one does';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
    ok wait_until( sub { !store->list($folder)->@* }, 'the cleaning' ), 'no staged object remains';
};

done_testing;
