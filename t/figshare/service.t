# Figshare's upload service: what it says of uploads and parts, and their locks.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

use JSON::XS ();

my ( $true, $false ) = ( JSON::XS::true, JSON::XS::false );
my $time  = qr/^20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00$/;
my $proxy = store_proxy;
my $node  = node(
    store  => $proxy,
    server => 'location / { upload_api figshare; upload_bucket inbox; upload_part_size 5m; }'
);

my $file = data( 10 * MiB + 100 );

sub pending_part ( $url, $number, $start, $end ) {
    return {
        partNo      => $number,
        part_no     => $number,
        uploadToken => $url =~ s{.*/}{}r,
        startOffset => $start,
        endOffset   => $end,
        status      => 'PENDING',
        locked      => $false,
        completedAt => undef,
        uploadUrl   => "$url/$number",
        infoUrl     => "$url/$number",
    };
}

sub statuses ($url) {
    return join ' ', map { $_->{status} } info( $node, $url )->{parts}->@*;
}

subtest 'an upload from start to end' => sub {
    my %given = (
        name     => 'my-file.zip',
        size     => length $file,
        md5      => uc md5_hex($file),
        metadata => { owner => 'ann', n => 7, deep => { list => [ 1, undef, $true ] } },
    );

    my $reply = v2( $node, POST => '/upload', json => \%given );
    my $url   = $reply->header('Location');
    my $info  = $reply->json;

    is $reply->status, 201, 'created';
    is $url, $node->url("/upload/$info->{token}"), 'Location';
    like $info->{createdAt}, $time, 'createdAt';

    my @parts = (
        pending_part( $url, 1, 0,        5 * MiB - 1 ),
        pending_part( $url, 2, 5 * MiB,  10 * MiB - 1 ),
        pending_part( $url, 3, 10 * MiB, 10 * MiB + 99 ),
    );

    is_deeply $info,
      {
        %given, $info->%{qw(token createdAt)},
        status     => 'PENDING',
        partsCount => 3,
        parts      => \@parts,
        map { $_ => undef }
          qw(completedAt storageLocation storageETag abortedAt abortReason abortCode abortMessage)
      },
      'every field';
    like $reply->body, qr/"partNo":2,.*?"startOffset":5242880,"endOffset":10485759,/,
      'numbers are numbers';

    is_deeply info( $node, $url ),     $info,     'GET says the same';
    is_deeply info( $node, "$url/2" ), $parts[1], 'a part by itself';
    is $node->request( HEAD => $url )->status, 200, 'HEAD';

    $reply = put_part( $node, $url, 3, $file, headers => { Authorization => 'token wrong' } );
    my $md5 = md5_hex( substr $file, 10 * MiB );

    is $reply->status, 200, 'the token is enough, whatever Authorization says';
    is_deeply $reply->json, { md5 => $md5 }, "the part's MD5";
    is $reply->header('ETag'), qq("$md5"),                 'also as ETag';
    is statuses($url),         'PENDING PENDING COMPLETE', 'the part is complete';
    like info( $node, "$url/3" )->{completedAt}, $time, 'and says when';

    my $assembly = $proxy->on( CompleteMultipartUpload => stall => 'head' );
    put_parts( $node, $url, $file, 1, 2 );
    $assembly->wait(1);

    $info = info( $node, $url );
    is_deeply [ $info->@{qw(status completedAt storageLocation)} ], [ 'PENDING', undef, undef ],
      'pending while it is assembled';
    is statuses($url), 'COMPLETE COMPLETE COMPLETE', 'with every part complete';
    is put_part( $node, $url, 3, $file )->status, 200, 'a part may be repeated meanwhile';
    is_refused $node->request( DELETE => "$url/3" ), 409, 'finished', 'but not reset';

    $assembly->release;
    $info = ended( $node, $url );
    my $key = object_key($info);

    is $info->{status}, 'COMPLETED', 'completed';
    like $info->{completedAt}, $time, 'completedAt';
    is_deeply [ $info->@{qw(abortedAt abortReason)} ], [ undef, undef ], 'not aborted';
    like $key, qr{^inbox/upl_[0-9a-f]{32}/my-file\.zip$}, 'the key';
    unlike $key, qr/$info->{token}/, 'does not give the token away';
    is $info->{storageLocation},
      $proxy->url( '/' . store->bucket . '/' . store->prefix . "/$key" ), 'storageLocation';
    is qq("$info->{storageETag}"), store->head($key)->header('ETag'), 'storageETag';
    is statuses($url), 'COMPLETE COMPLETE COMPLETE', 'the parts are still shown';

    $reply = put_part( $node, $url, 3, $file );
    is_deeply [ $reply->status, $reply->json ], [ 200, { md5 => $md5 } ], 'the same bytes again';

    for my $case (
        [ 'other bytes',    PUT    => "$url/3", body => 'x' x 100 ],
        [ 'a reset',        DELETE => "$url/3" ],
        [ 'a late DELETE',  DELETE => $url ]
      )
    {
        my ( $name, @request ) = @$case;
        $reply = $node->request(@request);
        is_refused $reply, 409, 'finished', $name;
        is $reply->body, '', 'with no body';
    }

    is_bytes store->get($key), $file, 'the object';
};

subtest 'the defaults' => sub {
    my $plain = node( server => 'location / { upload_api figshare; }' );
    my $info  = info( $plain, create( $plain, size => 23_561_500 ) );

    is_deeply [ map { "$_->{startOffset}-$_->{endOffset}" } $info->{parts}->@* ],
      [qw(0-10485759 10485760-20971519 20971520-23561499)], 'parts of 10 MiB';
    is_deeply [ $info->@{qw(md5 metadata)} ], [ undef, {} ], 'no MD5 and no metadata';
    $plain->stop;
};

subtest 'unknown parts' => sub {
    my $url = create( $node, size => 5 );

    for my $number (qw(0 2 -1 1x 10001 4294967297 99999999999999999999)) {
        for my $method (qw(GET PUT DELETE)) {
            my $reply =
              $node->request( $method => "$url/$number", $method eq 'PUT' ? ( body => 'hello' ) : () );
            is_refused $reply, 404, 'no_part', "$method of part $number";
            is $reply->body, '', 'with no body';
        }
    }
};

subtest 'resetting and replacing' => sub {
    my $url   = create( $node, size => length $file, md5 => md5_hex($file) );
    my $wrong = data( length $file, 2 );

    is $node->request( DELETE => "$url/1" )->status, 205, 'a pending part may be reset';
    put_parts( $node, $url, $wrong, 1, 2 );

    my $reply = $node->request( DELETE => "$url/1" );
    is_deeply [ $reply->status, $reply->body ], [ 205, '' ], 'reset';
    is_deeply info( $node, "$url/1" ), pending_part( $url, 1, 0, 5 * MiB - 1 ), 'as new';

    put_parts( $node, $url, $file, 2, 3 );
    is statuses($url), 'PENDING COMPLETE COMPLETE', 'the upload waits for it';

    put_parts( $node, $url, $file, 1 );
    is_bytes stored( $node, $url ), $file, 'the later bytes count';
};

subtest 'a bad part leaves the good copy' => sub {
    my $url   = create( $node, size => length $file );
    my $wrong = data( 5 * MiB, 3 );
    my $good  = substr $file, 0, 5 * MiB;
    my %bad   = (
        'short'          => [ wrong_length => body => substr $wrong, 1 ],
        'long'           => [ wrong_length => body => "$wrong." ],
        'empty'          => [ wrong_length => body => '' ],
        'short, chunked' => [ wrong_length => body => substr( $wrong, 1 ), chunked => 1 ],
        'long, chunked'  => [ wrong_length => body => "$wrong.",           chunked => 1 ],
        'a wrong Content-MD5' =>
          [ part_checksum => body => $wrong, headers => { 'Content-MD5' => content_md5($good) } ],
        'a malformed Content-MD5' => [ '\w+', body => $wrong, headers => { 'Content-MD5' => '?' } ],
    );

    for my $status (qw(PENDING COMPLETE)) {
        for my $name ( sort keys %bad ) {
            my ( $cause, @options ) = $bad{$name}->@*;

            is_refused $node->request( PUT => "$url/1", @options ), 400, $cause, $name;
            is_deeply [ info( $node, "$url/1" )->@{qw(status locked)} ], [ $status, $false ],
              "still $status";
        }

        last if $status eq 'COMPLETE';
        is put_part( $node, $url, 1, $file, headers => { 'Content-MD5' => content_md5($good) } )
          ->status, 200, 'a right Content-MD5';
    }

    my $reply =
      $node->connect->start( PUT => "$url/2", length => 9, headers => { Expect => '100-continue' } )
      ->reply;
    is $reply->status, 400, 'a wrong length is refused before 100 Continue';

    put_parts( $node, $url, $file, 2, 3 );
    is_bytes stored( $node, $url ), $file, 'the object';
};

subtest 'a part is locked while it comes in' => sub {
    my $url    = create( $node, size => length $file );
    my $locks  = sub { join '', map { $_->{locked} ? 1 : 0 } info( $node, $url )->{parts}->@* };
    my $sender = sub {
        my $client = $node->connect;
        $client->start( PUT => "$url/2", length => 5 * MiB )->send( substr $file, 5 * MiB, MiB );
        wait_until { info( $node, "$url/2" )->{locked} } 'the lock';
        return $client;
    };

    my $client = $sender->();
    is $locks->(),                          '010',     'that part alone';
    is info( $node, "$url/2" )->{status}, 'PENDING', 'and still pending';

    for my $reply ( put_part( $node, $url, 2, $file ), $node->request( DELETE => "$url/2" ) ) {
        is_refused $reply, 409, 'locked', 'another request';
        is $reply->body, '', 'with no body';
    }
    is put_part( $node, $url, 3, $file )->status, 200, 'another part';

    $client->reset;
    wait_until { $locks->() eq '000' } 'the lock to go with its client';

    $client = $sender->();
    $client->send( substr $file, 6 * MiB, 4 * MiB );
    is $client->response->status, 200,   'the holder finishes';
    is $locks->(),                '000', 'and unlocks';

    put_parts( $node, $url, $file, 1 );
    is_bytes stored( $node, $url ), $file, 'the object';
};

subtest 'the limit on unfinished uploads' => sub {
    my $strict = node(
        server => 'location / { upload_api figshare; upload_bucket bob; upload_max_open 1; }' );
    my $create = sub {
        return v2( $strict, POST => '/upload', headers => as('bob'), json => { name => 'a', size => 5 } );
    };

    my $url   = $create->()->header('Location');
    my $reply = $create->();

    is_deeply [ $reply->status, $reply->json->{code} ], [ 429, 'TooManyRequests' ], 'one too many';
    is $strict->request( DELETE => $url )->status, 204, 'an abort';
    is $create->()->status,                        201, 'makes room';
};

subtest 'the form of an outage' => sub {
    my $url = create( $node, size => length $file );

    $proxy->on( '*', answer => [ 503, '' ], times => 'all' );

    my $part = put_part( $node, $url, 3, $file );
    my $new  = v2( $node, POST => '/upload', json => { name => 'a', size => length $file } );

    for my $reply ( $part, $new ) {
        is_refused $reply, 503, 'store_unavailable', 'retryable';
        like $reply->header('Retry-After'), qr/^\d+$/, 'with Retry-After';
    }
    is $part->body,        '',                   'no body for a part';
    is $new->json->{code}, 'ServiceUnavailable', 'JSON for a creation';
};

done_testing;
