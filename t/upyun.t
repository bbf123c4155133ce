# UPYUN: signatures, the three calls, resuming, and the table of errors.

use v5.36;
use utf8;

use Encode       qw(encode_utf8);
use MIME::Base64 qw(decode_base64 encode_base64);

use Test::Upload;
use Test::Upload::Upyun;

my $spec_key = 'cAnyet74l9hdUag34h2dZu8z7gU=';
my $keys     = <<~"END";
    alice ${\ secret('alice') } demo,other
    bob   ${\ secret('bob') } demo
    carol ${\ secret('carol') } demo,closed apis=scdi
    spec  $spec_key example
    END

my %config = (
    keys   => $keys,
    server => <<~'END',
        types { text/plain txt; image/png png; }
        location /        { upload_api upyun; upload_cors *; }
        location /small/  { upload_api upyun; upload_max_size 1k; }
        location /brief/  { upload_api upyun; upload_expires 1s; }
        location /api/v1/ { upload_api scdi; }
        END
);

my $node = node(%config);

sub init_with ( $bucket, @pairs ) { return $node->request( POST => "/$bucket/", urlencoded(@pairs) ) }

# A policy's text as it stands, signed in the later scheme.
sub verbatim ( $json, $secret ) {
    my $policy = encode_base64( $json, '' );
    return ( policy => $policy, signature => md5_hex("$policy&$secret") );
}

subtest 'the worked example' => sub {
    my $policy = 'eyJwYXRoIjoiL2RlbW8ucG5nIiwiZXhwaXJhdGlvbiI6MTQwOTIwMDc1OCwiZmlsZV9ibG9ja3MiOjEsImZpbGVfc2l6ZSI6'
      . 'NjUzMjUyLCJmaWxlX2hhc2giOiJiMTE0M2NiYzA3YzhlNzY4ZDUxN2ZhNWU3M2NiNzljYSJ9';

    is sign( decode_json( decode_base64($policy) ), $spec_key ), 'a178e6e3ff4656e437811616ca842c48',
      'the tests sign as the specification does';

    # The expiration is looked at only once the signature is good.
    my %outcomes = (
        a178e6e3ff4656e437811616ca842c48   => 'the policy has expired',
        '98cf3f74698bfec04886eee446439ae3' => 'the policy has expired',
        a178e6e3ff4656e437811616ca842c49   => 'the signature is wrong',
    );

    for my $signature ( sort keys %outcomes ) {
        my $reply = init_with( example => policy => $policy, signature => $signature );
        is_error $reply, 40101, $signature;
        is $reply->json->{detail}, $outcomes{$signature}, $outcomes{$signature};
    }
};

subtest 'an upload' => sub {
    my $up   = upyun( $node, path => '/dir/notes.txt' );
    my $init = $up->init;

    is $init->status, 200, 'init';
    like $init->header('X-Request-Id'), qr/\A[0-9a-f]{32}\z/, 'its request id';
    like $init->body, qr/"blocks":3,"status":\[0,0,0\],"expired_at":\d+\}/, 'integers';
    like "$up->{token} $up->{secret}", qr/\A[0-9a-f]{32} [0-9a-f]{32}\z/, 'a token and a secret';
    is $init->json->{bucket_name}, 'demo', 'the bucket';

    my $block = $up->block( 2, expiration => $init->json->{expired_at} );
    is $block->status, 200, 'a block that has expired_at as its expiration';
    is_deeply [ $block->json->@{qw(save_token token_secret status)} ], [ @$up{qw(token secret)}, [ 0, 0, 1 ] ],
      'its answer has the secret';

    is_deeply $up->block(0)->json->{status}, [ 1, 0, 1 ], 'out of order';
    is_deeply $up->block(0)->json->{status}, [ 1, 0, 1 ], 'repeated';
    is_deeply $up->block(1)->json->{status}, [ 1, 1, 1 ], 'the last';
    is store->get( $up->object ), undef, 'no object before the merge';

    my $merge  = $up->merge;
    my $result = $merge->json;
    is $merge->status, 200, 'merge';

    my $signature = delete $result->{signature};
    is $signature, sign( $result, $up->{secret} ), 'the result is signed with the secret';
    like $merge->body, qr/"last_modified":\d{10}\b/, 'a time';
    delete $result->{last_modified};
    is_deeply $result,
      { bucket_name => 'demo', path => '/dir/notes.txt', content_type => 'text/plain', mimetype => 'text/plain',
        content_length => 256_000, file_size => 256_000 }, 'the result';

    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
    is store->head( $up->object )->header('Content-Type'), 'text/plain', 'its type';
    is_deeply $up->merge( 'content-type' => 'a/b' )->json, $merge->json, 'a repeated merge';
    is $up->block(1)->status, 200, 'a block that comes again after the merge';
    is_error $up->block( 1, bytes => 'other' ), 40900, 'other bytes after the merge';

    my $download = $node->request( GET => '/api/v1/alice/demo/dir/notes.txt', headers => { APIKEY => secret } );
    is_bytes $download->body, $up->{bytes}, 'it downloads through SCDI';

    my $token = $up->{token};
    is_deeply $up->init->json->{status}, [ 0, 0, 0 ], 'an init after the merge starts afresh';
    isnt $up->{token}, $token, 'with another token';
    unlike $node->log, qr/$token|$up->{secret}/, 'the log has no token or secret';
};

subtest 'resuming' => sub {
    my $other = node(%config);
    my $up    = upyun($node);
    $up->init;
    $up->block(1);

    my $again = upyun( $other, %$up{qw(path bytes)} );
    is_deeply $again->init->json->{status}, [ 0, 1, 0 ], 'a repeated init, on another node';
    is_deeply [ @$again{qw(token secret)} ], [ @$up{qw(token secret)} ], 'the same token and secret';

    my %changes = (
        'key'         => { key    => 'bob' },
        'bucket'      => { bucket => 'other' },
        'path'        => { path   => '/elsewhere' },
        'block count' => { size   => 200 * KiB },
        'content'     => { bytes  => data( 250 * KiB, 999 ) },
    );
    for my $what ( sort keys %changes ) {
        my $stranger = upyun( $node, %$up{qw(path bytes)}, $changes{$what}->%* );
        unlike "@{ $stranger->init->json->{status} }", qr/1/, "another $what does not resume it";
    }

    $up->block(0);
    $again->block(2);
    is $again->merge->status, 200, 'merge';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
    $other->stop;
};

subtest 'policies as clients write them' => sub {
    my $up = upyun( $node, path => '/中文.png', bytes => 'text' );
    my ( $hash, $time ) = ( md5_hex('text'), time + 3600 );
    my %members = ( $up->init_policy->%*, expiration => $time );
    my $rest    = qq{"file_blocks":1,"file_size":4,"file_hash":"$hash"};

    my %texts = (
        'raw UTF-8'       => [ encode_utf8(qq({"path":"/中文.png",$rest,"expiration":$time})) ],
        'escapes, spaces' => [qq({ "expiration": $time, "path": "\\/\\u4e2d\\u6587.png", $rest })],
        'numbers as text' => [ encode_json( { map { $_ => "$members{$_}" } keys %members } ) ],
        'unknown keys'    => [ qq({"path":"/\\u4e2d\\u6587.png",$rest,"expiration":$time.50,"x-gmkerl-a":1.0,"Z":true}),
            expiration => "$time.50", 'x-gmkerl-a' => '1.0', Z => 'true' ],
    );

    $up->init;

    for my $name ( sort keys %texts ) {
        my ( $json, %more ) = $texts{$name}->@*;
        my $reply = init_with( demo => policy => encode_base64( $json, '' ),
            signature => sign( { %members, %more }, secret ) );

        is $reply->json->{save_token}, $up->{token}, $name;
        is init_with( demo => verbatim( $json, secret ) )->json->{save_token}, $up->{token}, "$name, later scheme";
    }

    my %raw = verbatim( $texts{'raw UTF-8'}[0] . ' ', secret );
    like $raw{policy}, qr/\+.*=\z/, 'a policy with + and =';

    for my $signature ( $raw{signature}, uc sign( \%members, secret ) ) {
        my $reply = $node->request( POST => '/demo', body => "signature=$signature&policy=$raw{policy}" );
        is $reply->json->{save_token}, $up->{token}, 'unescaped, signature first, no slash and no type';
    }

    my $nested = encode_base64( encode_json( { %members, apps => [ { a => 1 } ] } ), '' );
    is init_with( demo => policy => $nested, signature => sign( { %members, apps => '[{"a":"1"}]' }, secret ) )->status,
      200, 'a number inside an array is signed in quotes';

    my $form = multipart_reply( $up, [ signed( $up->init_policy, secret ) ] );
    is $form->json->{save_token}, $up->{token}, 'an init as multipart/form-data';

    $up->block(0);
    my $merge = init_with( demo => verbatim( qq({"save_token":"$up->{token}","expiration":$time,"apps":[{"a":1}]}),
        $up->{secret} ), return_url => 'undefined', notify_url => 'undefined' );
    is $merge->json->{path}, '/中文.png', 'a merge in the later scheme, with stray fields';
};

sub multipart_reply ( $up, $pairs ) { return $up->post( multipart($pairs) ) }

subtest 'names and sizes' => sub {
    for my $path ( '/写真/naïve 😀.txt', q{/a b+c%20&=?#;'"<\\>.txt}, '/content-md5/allow-file-type' ) {
        my $up = upyun( $node, path => $path, bytes => 'named' )->fill;
        is $up->merge->json->{path}, $path, 'a name comes back as given';
        is store->get( $up->object ), 'named', 'and is the object\'s';
    }

    for my $blocks ( [], [''], [ 'a', '', 'b' ] ) {
        my $up = upyun( $node, blocks => $blocks )->fill;
        is $up->merge->json->{content_length}, length $up->{bytes}, "@{[ scalar @$blocks ]} blocks, with nothing in some";
        is store->get( $up->object ), $up->{bytes}, 'the object';
    }

    is_error upyun( $node, path => $_ )->init, 40001, 'a bad name'
      for '/', '/../other/a', '/a/./b', "/a\nb", '/' . 'n' x 1100;

    my $most = upyun($node)->init( file_blocks => 10_000 );
    is scalar $most->json->{status}->@*, 10_000, '10,000 blocks';
};

subtest 'errors of an init' => sub {
    my $up    = upyun( $node, path => '/demo.zip', bucket => 'nowhere' );
    my $reply = $up->init;

    is_error $reply, 40401, 'an unknown bucket';
    is_deeply $reply->json,
      { error_code => '40401', path => '/demo.zip', message => 'Bucket NotFound.', code => 40401,
        msg => 'Bucket NotFound.', id => $reply->header('X-Request-Id'), detail => 'no key covers the bucket' },
      'both shapes of an error';
    like $reply->body, qr/"error_code":"40401".*"code":40401/, 'a string and an integer';

    $up = upyun($node);
    is_error $up->init( $_ => undef ), 40001, "no $_" for qw(path file_size file_blocks file_hash expiration);
    is_error $up->init( file_size => $_ ), 40001, "file_size $_" for -1, 1.5, 'many', '9' x 30;
    is_error $up->init( expiration => time - 5 ), 40101, 'expired';
    is_error $up->init( file_blocks => $_ ), 40302, "$_ blocks" for 0, 10_001;
    is_error $up->init( file_hash => 'b1143c' ), 40303, 'a hash that is no MD5';

    is_error upyun( $node, key => 'nobody' )->init, 40101, 'a wrong secret';
    is_error upyun( $node, key => 'bob', bucket => 'other' )->init, 40101, 'the key of another bucket';
    is_error upyun( $node, key => 'carol' )->init, 40301, 'a key for other protocols';
    is_error upyun( $node, bucket => 'closed' )->init, 40301, 'a bucket with only such keys';
    is_error upyun( $node, bucket => 'small/demo' )->init, 41300, 'over upload_max_size';
    is_error upyun( $node, bucket => $_ )->init, 40401, "the URL /$_/" for 'demo/more', '.staging';

    my @good = signed( $up->init_policy, secret );
    is_error init_with( demo => @good[ 0, 1 ] ), 40001, 'no signature';
    is_error init_with( demo => @good, @good[ 0, 1 ] ), 40001, 'two policies';
    is_error init_with( demo => policy => '*', signature => 'x' ), 40001, 'no base64';
    is_error init_with( demo => verbatim( $_, secret ) ), 40001, 'no JSON object'
      for '[1]', '{"a":', qq({"a":"\xff"}), '{"path":"\\u0000"}', '{"a":' . '[' x 100 . ']' x 100 . '}';
    is_error init_with( demo => verbatim( '{"a":[' . '{},' x 15_000 . '{}]}', 'a guess' ) ), 40001,
      'a policy that would take megabytes to parse';
    is_error init_with( demo => @good, more => 'x' x 70_000 ), 41300, 'a huge form';
    is_error multipart_reply( $up, [ @good, file => 'x' ] ), 40001, 'an init with a file';

    my $get = $node->request( GET => '/demo/' );
    is_error $get, 40500, 'a GET';
    is $get->header('Allow'), 'POST', 'Allow';
};

subtest 'the limits of a form' => sub {
    my $up     = upyun($node);
    my @good   = signed( $up->init_policy, secret );
    my $header = 'Content-Disposition: form-data; name="policy"';

    for my $case (
        [ 'a header', 2040, 2049, sub ($n) { multipart( \@good, policy => ';' x ( $n - length $header ) ) } ],
        [ 'a name',   128,  129,  sub ($n) { multipart( [ 'n' x $n => 1, @good ] ) } ],
        [ 'a boundary', 70, 71,   sub ($n) { multipart( \@good, boundary => 'b' x $n ) } ],
        [ 'fields',     64, 65,   sub ($n) { multipart( [ ( more => 1 ) x ( $n - 2 ), @good ] ) } ],
      )
    {
        my ( $what, $within, $over, $form ) = @$case;

        is $up->post( $form->($within) )->status, 200, "$what: $within";
        is_error $up->post( $form->($over) ), 40001, "$what: $over";
    }
};

subtest 'errors of a block and of a merge' => sub {
    my $up = upyun($node);
    $up->init;

    is_error $up->block( 0, block_hash => md5_hex('other') ), 40305, 'a wrong hash';
    is_error $up->block( 0, block_hash => 'none' ), 40305, 'a hash that is no MD5';
    is_error $up->block( 0, $_ => undef ), 40001, "no $_" for qw(block_index block_hash);
    is_error $up->block( $_, bytes => 'x' ), 40001, "index $_" for -1, 3, '1' x 18;
    is_error $up->block( 0, bytes => data( 251 * KiB ) ), 40001, 'a block larger than the file';
    is_error multipart_reply( $up, [ $up->block_form(0)->@[ 0 .. 3 ] ] ), 40304, 'no file';

    for my $call ( sub (@more) { $up->block( 0, @more ) }, sub (@more) { $up->merge(@more) } ) {
        is_error $call->( expiration => time - 5 ), 40101, 'expired';
        is_error $call->( save_token => $_ ), 40402, 'an unknown token' for 'f' x 32, '', q{' OR ''='};

        { local $up->{secret} = secret;    is_error $call->(), 40101, 'the form key in place of the secret' }
        { local $up->{bucket} = 'other';   is_error $call->(), 40402, 'another bucket' }
        { local $up->{bucket} = 'nowhere'; is_error $call->(), 40401, 'an unknown bucket' }
    }

    is_deeply $up->block(1)->json->{status}, [ 0, 1, 0 ], 'none of those counted';
    is_error $up->block( 1, bytes => 'bad', block_hash => md5_hex('other') ), 40305, 'a bad copy of a good block';

    my $early = $up->merge;
    is_error $early, 40304, 'a merge with blocks missing';
    is $early->json->{path}, $up->{path}, 'it names the file';

    $up->block(0);
    $up->block( 2, bytes => 'short' );
    is_error $up->merge, 40001, 'fewer bytes than file_size';
    is_error $up->block( 2, bytes => $up->{blocks}[2] . 'x' ), 40001, 'a byte more than file_size';

    $up->block(2);
    is $up->merge->status, 200, 'the upload has lost nothing';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';

    my $brief = upyun( $node, bucket => 'brief/demo' );
    $brief->init;
    wait_until { $brief->merge->json->{error_code} eq '40402' } 'the upload to expire';
    is_error $brief->block(0), 40402, 'a block of an expired upload';
};

subtest 'a wrong file_hash' => sub {
    my $old = upyun($node)->fill;
    $old->merge;

    for my $order ( [ 0, 1, 2 ], [ 2, 1, 0 ] ) {
        my $up = upyun( $node, path => $old->{path} );
        $up->init( file_hash => md5_hex("@$order") );
        $up->block($_) for @$order;

        is_error $up->merge, 40306, "after blocks @$order";
        is_bytes store->get( $old->object ), $old->{bytes}, 'the older object is untouched';
        is_deeply $up->init( file_hash => md5_hex("@$order") )->json->{status}, [ 0, 0, 0 ], 'an init starts afresh';
    }
};

subtest 'blocks that fall short of file_size' => sub {
    my $up = upyun( $node, blocks => [qw(abc de)] );
    $up->init;
    $up->block( 0, bytes => 'ab' );
    $up->block(1);

    is_deeply $up->init->json->{status}, [ 0, 0 ], 'an init starts afresh';
};

subtest 'a wrong file_hash for an empty file' => sub {
    for my $blocks ( [], [''] ) {
        my $up = upyun( $node, blocks => $blocks )->fill( file_hash => md5_hex('x') );
        is_error $up->merge, 40306, @$blocks . ' blocks';
    }
};

subtest 'a signature that fits another text' => sub {
    my $up     = upyun( $node, path => '/page.html' );
    my $policy = $up->init_policy( expiration => time + 3600 );

    my %limited = ( %$policy, 'allow-file-type' => 'png' );
    my %recut   = ( %$policy, 'allow-file-typep' => 'ng' );

    is sign( \%recut, secret ), sign( \%limited, secret ), 'a limit, cut at another place';
    is_error $up->init(%recut), 40101, 'is refused';

    my %emptied = ( %$policy, 'allow-file-type' => '', csv => ',txt' );

    is sign( \%emptied, secret ), sign( { %$policy, 'allow-file-type' => 'csv,txt' }, secret ), 'a limit, left empty';
    is_error $up->init(%emptied), 40101, 'is refused';
    is $up->init( 'allow-file-type' => '', 'content-type' => 'a/b', 'x-gmkerl-type' => 'c' )->status, 200,
      'but not one that is merely unused';
    is_error $up->init( 'allow-file-type' => '', allow_file_type => 'png' ), 40300010, 'which hides no other spelling';

    is_error $up->init( content_length => '5content_type' ), 40101, 'text that begins like a result';
};

subtest 'the key changes during an upload' => sub {
    my $up = upyun( $node, key => 'bob' );
    $up->init;
    $node->set_keys( $keys =~ s/^bob .*//mr );

    is_error upyun( $node, key => 'bob' )->init, 40101, 'a removed key begins nothing';
    is $up->block($_)->status, 200, 'its token goes on' for 0 .. 2;
    is_error $up->merge( return_url => '/done' ), 40101, 'but a redirect cannot be signed';

    $node->set_keys( $keys =~ s/^bob .*/bob a-new-secret-for-bob demo/mr );

    my $fields = fields_of( $up->merge( return_url => '/done' )->header('Location') =~ s/.*?\?//r );
    is delete $fields->{signature}, sign( $fields, 'a-new-secret-for-bob' ), 'a new secret signs it';
};

subtest 'a browser on another origin' => sub {
    my %origin = ( Origin => 'https://app.example' );
    my %form   = urlencoded( signed( upyun($node)->init_policy, secret ) );

    for my $reply (
        $node->request( OPTIONS => '/demo/', headers => { %origin, 'Access-Control-Request-Method' => 'POST' } ),
        $node->request( POST    => '/demo/', headers => \%origin, body => $form{body} ),
        $node->request( POST    => '/demo/', headers => \%origin, body => 'x' x 70_000 ),
      )
    {
        is scalar( () = $reply->headers('Access-Control-Allow-Origin') ), 1, 'one allowed origin on ' . $reply->status;
    }
};

like config_error( server => 'location / { upload_api upyun; upload_keys off; }' ), qr/upload_keys/,
  'it cannot do without keys';

done_testing;
