# Figshare's v2 API: articles, file records and downloads, and who sees them.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

use JSON::XS ();

my $false = JSON::XS::false;
my $proxy = store_proxy;
my $keys  = join '', map { "$_ " . secret($_) . " inbox,other\n" } qw(alice carol);
my $node  = node(
    store  => $proxy,
    keys   => $keys,
    http   => 'types { text/html html; }',
    server => <<~'END' );
        upload_part_size 5m;
        location /       { upload_api figshare; upload_bucket inbox; }
        location /other/ { upload_api figshare; upload_bucket other; }
        location /open/  { upload_api figshare; upload_keys off; upload_bucket $http_x_bucket; }
        END

my $bytes    = data( 10 * MiB + 100 );
my $articles = '/v2/account/articles';

sub get ($url) { return v2( $node, GET => $url )->json }
sub id  ($url) { return 0 + $url =~ s{.*/}{}r }

# Creates a file and sends the given parts, or all; returns its record's URL.
sub send_file ( $article, $content, $fields = {}, @numbers ) {
    my $file = new_file( $node, $article, size => length $content, %$fields );
    put_parts( $node, get($file)->{upload_url}, $content, @numbers );
    return $file;
}

# Sends the closing POST; returns its status and the record's.
sub complete ($file) { return v2( $node, POST => $file )->status . ' ' . get($file)->{status} }

sub discard ($article) {
    is v2( $node, DELETE => $article )->status, 204, 'the article is deleted';
    return nothing_left 'with all its files';
}

subtest 'the five steps' => sub {
    my $article = new_article($node);
    my $reply   = v2(
        $node,
        POST => "$article/files",
        body => encode_json( { name => 'a.html', size => length $bytes, md5 => md5_hex($bytes) } )
    );
    my $file = $reply->json->{location};

    is $reply->status,             201,   'created, with no Content-Type';
    is $reply->header('Location'), $file, 'Location';
    like $file, qr{^\Q$article\E/files/\d+$}, 'which ends with the id';

    $reply = v2( $node, GET => $file );
    my $record = $reply->json;
    my $upload = $node->url("/upload/$record->{upload_token}");

    is_deeply $record,
      {
        id                            => id($file),
        name                          => 'a.html',
        size                          => length $bytes,
        status                        => 'created',
        upload_url                    => $upload,
        upload_token                  => info( $node, $upload )->{token},
        supplied_md5                  => md5_hex($bytes),
        computed_md5                  => '',
        download_url                  => $node->url( '/v2/file/download/' . id($file) ),
        mimetype                      => 'text/html',
        is_link_only                  => $false,
        is_attached_to_public_version => $false,
        viewer_type                   => '',
        preview_state                 => 'preview_not_available',
      },
      'the record';
    like $reply->body, qr/"id":\d+,.*"size":\d+,/, 'numbers are numbers';

    my $md5 = md5_hex( substr $bytes, 10 * MiB );

    for my $case (
        [ undef,                               'OK' ],
        [ '*/*',                               'OK' ],
        [ 'application/json, text/plain, */*', 'OK' ],
        [ 'application/json',                  qq({"md5":"$md5"}) ]
      )
    {
        my ( $accept, $body ) = @$case;
        $reply = put_part( $node, $upload, 3, $bytes, headers => { Accept => $accept } );
        is_deeply [ $reply->status, $reply->body, $reply->header('ETag') ], [ 200, $body, qq("$md5") ],
          'a part, accepting ' . ( $accept // 'anything' );
    }

    is complete($file), '400 created', 'parts are missing';
    is v2( $node, GET => $record->{download_url} )->status, 404, 'so there is no download';

    my $assembly = $proxy->on( CompleteMultipartUpload => stall => 'head' );
    put_parts( $node, $upload, $bytes, 2, 1 );
    $assembly->wait(1);
    is get($file)->{status}, 'ic_checking', 'being checked';

    my $closing = $node->connect->start( POST => $file =~ s{^http://[^/]*}{}r, headers => as, length => 0 );
    is get($file)->{computed_md5}, '', 'with no MD5 yet';
    $assembly->release;

    $reply = $closing->response;
    is_deeply [ $reply->status, $reply->header('Location') ], [ 202, $file ], 'accepted';

    $record->@{qw(status computed_md5)} = ( 'available', md5_hex($bytes) );
    is_deeply get($file), $record, 'and available at once';
    is complete($file),                  '202 available', 'the step may be repeated';
    is info( $node, $upload )->{status}, 'COMPLETED',     'upload_url still answers';
    is put_part( $node, $upload, 1, $bytes )->body, 'OK', 'a part that is sent again';

    is_deeply get("$article/files"),  [$record], 'the list of files';
    is_deeply get($article)->{files}, [$record], "the article's files";

    my $download = $record->{download_url};
    $reply = v2( $node, GET => $download );
    is_bytes $reply->body, $bytes, 'the download';
    like $reply->header('Content-Disposition'), qr/^attachment;.*a\.html/, 'is no page';

    my %etag = ( 'If-None-Match' => $reply->header('ETag') );
    is v2( $node, GET  => $download, headers => { as->%*, %etag } )->status, 304, 'a condition';
    is v2( $node, HEAD => $download )->header('Content-Length'), length $bytes, 'HEAD';

    $reply = v2( $node, GET => $download, headers => { as->%*, Range => 'bytes=5-9' } );
    is_deeply [ $reply->status, $reply->body ], [ 206, substr $bytes, 5, 5 ], 'a range';

    $reply = v2( $node, GET => $download, headers => { as->%*, Range => 'bytes=99999999-' } );
    is_deeply [ $reply->status, $reply->json->{code} ], [ 416, 'BadRequest' ], 'a bad range';

    is $node->request( HEAD => "$download?access_token=" . secret )->status, 200, 'a key in the query';
    is $node->request( HEAD => "$download?access_token=$record->{upload_token}" )->status, 401,
      "the upload's token is no key";

    discard $article;
};

subtest 'computed_md5 with no MD5 supplied' => sub {
    my $article = new_article($node);

    for my $case ( [ $bytes, 1, 2, 3 ], [ $bytes, 3, 1, 2 ], ['hello'], [''] ) {
        my ( $content, @order ) = @$case;
        my $file = send_file( $article, $content, {}, @order );

        is complete($file), '202 available', length($content) . " bytes, parts (@order)";
        is_deeply [ get($file)->@{qw(supplied_md5 computed_md5)} ], [ '', md5_hex($content) ], 'the MD5s';
        is_bytes v2( $node, GET => get($file)->{download_url} )->body, $content, 'the download';
    }
    discard $article;
};

subtest 'records outlive their uploads' => sub {
    my $article = new_article($node);
    my %wrong   = ( md5 => md5_hex('other') );
    my @cases   = (
        [ '202 available',  send_file( $article, 'hello' ) ],
        [ '202 ic_failure', send_file( $article, 'hello', \%wrong ) ],
        [ '202 ic_failure', send_file( $article, $bytes,  \%wrong, 3, 2, 1 ) ],
        [ '400 aborted',    send_file( $article, $bytes,  {},      1 ) ],
    );

    is $node->request( DELETE => get( $cases[-1][1] )->{upload_url} )->status, 204, 'one is aborted';
    is complete( $_->[1] ), $_->[0], $_->[0] for @cases;

    push @cases, [ '400 aborted', send_file( $article, $bytes, {}, 1 ) ];

    wait_until {
        sql('UPDATE upload.uploads SET expires_at = now(), due_at = now()');
        !sql_value('SELECT count(*) FROM upload.uploads');
    }
    'the last to expire, and all to be pruned';

    is complete( $_->[1] ), $_->[0], "after pruning: $_->[0]" for @cases;

    my ( $good, $bad ) = get("$article/files")->@*;
    is_deeply [ $good->@{qw(computed_md5 upload_url upload_token)} ], [ md5_hex('hello'), '', '' ],
      'only the token has gone';
    is v2( $node, GET => $good->{download_url} )->body,  'hello', 'the download';
    is v2( $node, GET => $bad->{download_url} )->status, 404,     'none of a failed file';

    discard $article;
};

subtest 'deleting a file' => sub {
    my $article = new_article($node);
    my @files   = ( send_file( $article, 'gone' ), send_file( $article, $bytes, {}, 1, 3, 3 ) );
    my $kept    = send_file( $article, 'kept' );
    my @records = map { get($_) } @files;

    my $assembly = $proxy->on( CompleteMultipartUpload => stall => 'reply' );
    push @files, send_file( $article, $bytes );
    $assembly->wait(1);

    for my $file (@files) {
        my $status = get($file)->{status};
        my $reply  = v2( $node, DELETE => $file );

        is_deeply [ $reply->status, $reply->body ], [ 204, '' ], "one that is $status";
        is v2( $node, $_ => $file )->status, 404, "$_ finds nothing" for qw(GET DELETE);
    }
    $assembly->release;

    is v2( $node, GET => $records[0]{download_url} )->status, 404, 'no download';
    is info( $node, $records[1]{upload_url} )->{abortReason}, 'user-request', 'no upload';
    is_deeply [ map { $_->{id} } get("$article/files")->@* ], [ id($kept) ], 'the other stays';
    nothing_left 'also in the store', object_key( info( $node, get($kept)->{upload_url} ) );

    sql(q{SELECT upload.delete_object(storage, bucket, path, '10s') FROM upload.objects});
    is_deeply get("$article/files"), [], 'a record goes with its object, whoever deletes that';

    discard $article;
};

subtest 'articles' => sub {
    my %given   = ( title => "\x{6570}\x{636e} 'x'", tags => ['a'], description => 'Some text' );
    my $url     = new_article( $node, json => { %given, id => 0, files => 'mine' } );
    my $article = get($url);

    like $article->{created_date}, qr/^20\d\d-\d\d-\d\dT/, 'created_date';
    is_deeply $article,
      {
        %given,
        id             => id($url),
        files          => [],
        status         => 'draft',
        is_public      => $false,
        published_date => undef,
        ( map { $_ => $url } qw(url url_private_api url_private_html) ),
        ( map { $_ => $article->{created_date} } qw(created_date modified_date) ),
      },
      'every field';

    delete $article->@{qw(tags description files)};
    is_deeply get($articles), [$article], 'the list has its summary';

    my @ids   = reverse id($url), map { id( new_article($node) ) } 1 .. 11;
    my %pages = (
        ''                   => [@ids],
        'page=1'             => [ @ids[ 0 .. 9 ] ],
        'page=2'             => [ @ids[ 10, 11 ] ],
        'page=3'             => [],
        'page=2&page_size=3' => [ @ids[ 3 .. 5 ] ],
        'limit=2&offset=1'   => [ @ids[ 1, 2 ] ],
    );

    is_deeply [ map { $_->{id} } get("$articles?$_")->@* ], $pages{$_}, "newest first: ?$_"
      for sort keys %pages;

    my @files = map { id( new_file( $node, $url, size => 1 ) ) } 1 .. 3;
    is_deeply [ map { $_->{id} } get("$url/files?page=2&page_size=2")->@* ], [ $files[2] ],
      'files are paged too, oldest first';

    is v2( $node, $_ => "$articles/$ids[0]/files/$files[0]" )->status, 404,
      "$_ of a file under another article"
      for qw(GET POST DELETE);

    discard $url;
    is v2( $node, GET => $url )->status, 404, 'it is gone';
};

subtest 'the limit on files' => sub {
    my $article = new_article($node);

    sql( <<~'END', id($article) );
        INSERT INTO upload.members (collection_id, upload_id, public_id, name, path, size, state)
        SELECT $1, -n, n, n, n, 1, 'aborted' FROM generate_series(1, 999) n
        END

    new_file( $node, $article, size => 1 );
    is_refused v2( $node, POST => "$article/files", json => { name => 'a', size => $_ } ),
      400, 'collection_full', "one more, of $_ bytes"
      for 0, length $bytes;

    is scalar get($article)->{files}->@*, 1000, 'all that fit are listed';
    discard $article;
};

# Every request for a file and its article, as a stranger makes them.
sub sees_nothing ( $name, $prefix, $file, $headers, $status = 404 ) {
    my ( $article, $id ) = $file =~ m{(/v2/.*)/files/(\d+)$};
    my @requests = (
        ( map { [ $_ => "$article/files/$id" ] } qw(GET POST DELETE) ),
        [ GET    => "/v2/file/download/$id" ],
        [ GET    => "$article/files" ],
        [ POST   => "$article/files", json => { name => 'a', size => 1 } ],
        [ GET    => $article ],
        [ DELETE => $article ],
    );

    for my $request (@requests) {
        my ( $method, $path, @options ) = @$request;
        is $node->request( $method => "$prefix$path", headers => $headers, @options )->status,
          $status, "$name: $method $path";
    }
    return;
}

subtest 'each key sees only its own' => sub {
    my $file = send_file( new_article($node), 'hello' );

    sees_nothing 'another key of the bucket', '', $file, as('carol');
    sees_nothing 'no key',   '',      $file, {}, 401;
    sees_nothing 'keys off', '/open', $file, { as->%*, 'X-Bucket' => 'inbox' };

    is_deeply v2( $node, GET => $articles, headers => as('carol') )->json, [], 'nor in the list';
    isnt v2( $node, GET => '/v2/account', headers => as('carol') )->json->{id},
      get('/v2/account')->{id}, 'the accounts differ';

    my $elsewhere = $file =~ s{/v2/(.*)/files/\d+$}{/other/v2/$1}r;
    like object_key( info( $node, get( send_file( $elsewhere, 'hello' ) )->{upload_url} ) ),
      qr{^inbox/}, "an article's bucket is fixed at creation";

    $node->set_keys( $keys =~ s/inbox,//gr );
    wait_until { v2( $node, GET => $file )->status != 200 } 'the new keys';
    sees_nothing 'a key that has lost the bucket', '/other', $file, as, 403;

    $node->set_keys($keys);
    wait_until { v2( $node, GET => $file )->status != 403 } 'the old keys';
    is get($file)->{status}, 'available', 'the file is untouched';
};

subtest 'with keys off, each bucket sees only its own' => sub {
    my $in = sub ( $bucket, $method, $url, @options ) {
        return $node->request( $method, $url, headers => { 'X-Bucket' => $bucket }, @options );
    };

    my $article = $in->( inbox => POST => "/open$articles", json => { title => 'Open' } )->json->{location};
    my $file = $in->( inbox => POST => "$article/files", json => { name => 'a', size => 5 } )->json->{location};
    my $record = $in->( inbox => GET => $file )->json;

    put_parts( $node, $record->{upload_url}, 'hello' );
    sees_nothing 'another bucket', '/open', $file, { 'X-Bucket' => 'other' };
    sees_nothing 'a key',          '',      $file, as;

    is_deeply [ map { $_->{title} } $in->( inbox => GET => "/open$articles" )->json->@* ], ['Open'],
      'its own list';
    is_deeply $in->( other => GET => "/open$articles" )->json, [], "another's";
    is $in->( inbox => GET => $record->{download_url} )->body, 'hello', 'its own download';
    is_refused $in->( '../inbox', GET => $file ), 400, 'bad_bucket', "a name that is no bucket's";
};

done_testing;
