# Figshare: names and metadata, the URLs that are handed out, and CORS.

use v5.36;
use utf8;

use Test::Upload;
use Test::Upload::Figshare;

use Encode qw(encode_utf8);

my $origin = 'https://app.example';
my $front  = free_port;
my $node   = node(
    http   => 'types { text/csv csv; }',
    server => <<~"END" );
        location /      { upload_api figshare; upload_cors $origin; upload_max_size 1m; }
        location /deep/er/ { upload_api figshare; }
        location /inner/ {
            upload_api figshare;
            upload_base_url https://localhost:$front/outer/share;
        }
        END

my $article = new_article($node);

# Returns the object's name under the upload's ID.
sub round_trip ( $name, $label ) {
    my $metadata = { $name => $name, plain => $name };
    my $url      = create( $node, name => $name, size => 5, metadata => $metadata );
    my $info     = ended( $node, put_parts( $node, $url, 'hello' ) );
    my $key      = object_key($info);

    is_deeply [ $info->@{qw(name metadata)} ], [ $name, $metadata ], "$label: comes back as given";
    is store->get($key), 'hello', "$label: storageLocation leads to the object";

    my $file   = new_file( $node, $article, name => $name, size => 5 );
    my $record = v2( $node, GET => $file )->json;

    put_parts( $node, $record->{upload_url}, 'hello' );
    is $record->{name},                                   $name,   "$label: the record's name";
    is v2( $node, GET => $record->{download_url} )->body, 'hello', "$label: the download";

    return $key =~ s{^default/upl_[0-9a-f]{32}/}{}r;
}

my %exact = (
    'other scripts'     => 'данные 数据 بيانات 🙂.txt',
    'spaces'            => ' two  words ',
    'URL punctuation'   => 'a+b%20c?d=e&f#g;h:i@j,k$l',
    'quotes and markup' => q{"a" 'b' \c <d> %s $1 '); --},
    'folders'           => 'dir/sub/a.txt',
);

for my $label ( sort keys %exact ) {
    is round_trip( $exact{$label}, $label ), encode_utf8( $exact{$label} ), "$label: the key";
}

my %unsafe = (
    'dot segments'       => [ '../../a/./b',     '__/__/a/_/b' ],
    'control characters' => [ "a\r\nX-Evil: 1\t", 'a__X-Evil: 1_' ],
    'a leading slash'    => [ '/etc/passwd',     '_etc/passwd' ],
);

for my $label ( sort keys %unsafe ) {
    is round_trip( $unsafe{$label}[0], $label ), $unsafe{$label}[1], "$label: made safe in the key";
}

like round_trip( 'é' x 512, 'the longest name' ), qr/^(?:\xc3\xa9)+$/,
  'the longest name: cut between characters in the key';

subtest 'type and metadata reach the object' => sub {
    my $url  = create( $node, name => 'a.CSV', size => 5, metadata => { owner => 'ann lee' } );
    my $head = store->head( object_key( ended( $node, put_parts( $node, $url, 'hello' ) ) ) );

    is $head->header('Content-Type'),     'text/csv', 'the type of the extension';
    is $head->header('x-amz-meta-owner'), 'ann lee',  'the metadata';
};

subtest 'metadata that no store could hold as headers' => sub {
    my %cases = (
        'the most that is allowed' => { text => 'm' x ( 16 * KiB - length '{"text":""}' ) },
        'many members'             => { map { ( "key$_" => $_ ) } 1 .. 500 },
        'names that differ in case, or are empty' => { Owner => 'a', owner => 'b', '' => 'c' },
        "the module's own name"                   => { 'ngx-upload' => 'mine' },
        'values of every kind' => { real => 0.1, none => undef, empty => '', list => [ {} ] },
    );

    for my $name ( sort keys %cases ) {
        my $url = create( $node, size => 5, metadata => $cases{$name} );

        is stored( $node, put_parts( $node, $url, 'hello' ) ), 'hello', "$name: the object";
        is_deeply info( $node, $url )->{metadata}, $cases{$name}, "$name: comes back as given";
    }

    my $file = data( 10 * MiB + 1 );
    my $url  = v2( $node,
        POST => '/deep/er/upload',
        json => { name => 'a', size => length $file, metadata => $cases{'many members'} }
    )->header('Location');

    is_bytes stored( $node, put_parts( $node, $url, $file ) ), $file, 'many members, two parts';
};

subtest 'two uploads of one name are two objects' => sub {
    my @urls = map { put_parts( $node, create( $node, size => 3 ), $_ ) } qw(one two);
    is_deeply [ map { stored( $node, $_ ) } @urls ], [qw(one two)], 'both are kept';
};

# Goes through both APIs by the URLs that they hand out, and by no others.
sub follow ($base) {
    my @urls;
    my $call = sub ( $method, $url, %options ) {
        push @urls, $url;
        return http( $method, $url, headers => as, %options );
    };

    my $made = $call->( POST => "$base/upload", json => { name => 'a', size => 5 } );
    my $part = $made->json->{parts}[0];

    is $call->( PUT => $part->{uploadUrl}, body => 'hello' )->status, 200, 'uploadUrl';
    is $call->( GET => $part->{infoUrl} )->json->{status},            'COMPLETE',  'infoUrl';
    is $call->( GET => $made->header('Location') )->json->{status},   'COMPLETED', 'Location';

    $made = $call->( POST => "$base/v2/account/articles", json => { title => 'Data' } );
    my $url    = $call->( GET  => $made->json->{location} )->json->{url};
    my $file   = $call->( POST => "$url/files", json => { name => 'a', size => 5 } )->json->{location};
    my $record = $call->( GET  => $file )->json;

    is $call->( PUT => "$record->{upload_url}/1", body => 'hello' )->body, 'OK',    'upload_url';
    is $call->( POST => $file )->header('Location'),                       $file,   'location';
    is $call->( GET => $record->{download_url} )->body,                    'hello', 'download_url';

    is_deeply [ grep { !m{^\Q$base\E/[^?]*[^/?]$} } @urls ], [], 'all are under the base';
    return;
}

subtest 'under a prefix' => sub { follow( $node->url('/deep/er') ) };
subtest 'over TLS'       => sub { follow( $node->tls_url('/deep/er') ) };

subtest 'through a TLS proxy on another port, under another prefix' => sub {
    my ( $cert, $key ) = certificate;
    my $inner = $node->url('/inner/');

    node( bare => 1, http => <<~"END" );
        server {
            listen 127.0.0.1:$front ssl;
            ssl_certificate $cert;
            ssl_certificate_key $key;
            location /outer/share/ { proxy_pass $inner; }
        }
        END

    follow("https://localhost:$front/outer/share");
};

subtest 'the Host header' => sub {
    my $create = sub ($host) {
        return $node->request(
            POST    => '/upload',
            headers => { as->%*, Host => $host },
            json    => { name => 'a', size => 5 }
        );
    };

    like $create->('files.example:8443')->json->{parts}[0]{uploadUrl},
      qr{^http://files\.example:8443/upload/}, 'is the base of the URLs';
    is $create->( 'h' x 600 )->status, 400, 'up to a limit';
};

subtest 'a browser on another origin' => sub {
    my $url  = create( $node, size => 5 );
    my %from = ( Origin => $origin );

    for my $ask (
        [ '/upload',              POST   => 'authorization, content-type' ],
        [ "$url/1",               PUT    => 'content-md5' ],
        [ $url,                   DELETE => 'authorization' ],
        [ '/v2/account/articles', POST   => 'authorization' ]
      )
    {
        my ( $target, $method, $headers ) = @$ask;
        my $reply = $node->request(
            OPTIONS => $target,
            headers => {
                %from,
                'Access-Control-Request-Method'  => $method,
                'Access-Control-Request-Headers' => $headers
            }
        );

        like $reply->status, qr/^20[04]$/, "a preflight for $method needs no key";
        is_deeply [ $reply->headers('Access-Control-Allow-Origin') ], [$origin], 'one origin';
        like $reply->header('Access-Control-Allow-Methods'), qr/\b$method\b/, 'the method';
        like $reply->header('Access-Control-Allow-Headers'), qr/\b$_\b/i, $_ for split /, /, $headers;
    }

    for my $case (
        [ 201, POST => '/upload', json => { name => 'a', size => 5 } ],
        [ 413, POST => '/upload', json => { name => 'a', size => 2 * MiB } ],
        [ 200, PUT  => "$url/1",  body => 'hello' ],
        [ 409, PUT  => "$url/1",  body => 'other' ],
        [ 404, GET  => "$url/2" ],
      )
    {
        my ( $status, @request ) = @$case;
        my $reply = $node->request( @request, headers => { as->%*, %from } );

        is $reply->status, $status, "an answer of $status";
        is_deeply [ $reply->headers('Access-Control-Allow-Origin') ], [$origin], 'one origin';
        like $reply->header('Access-Control-Expose-Headers'), qr/\b$_\b/, "$_ is readable"
          for qw(Location ETag X-Upload-Error);
    }

    is $node->request( GET => $url, headers => { Origin => 'https://other.example' } )
      ->header('Access-Control-Allow-Origin'), undef, 'not for other origins';
};

done_testing;
