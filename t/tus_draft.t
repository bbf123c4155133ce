# The IETF draft, at interop versions 5 and 6.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $node = node( server => TUS . ' location /small/ { upload_api tus; upload_max_size 5; }' );

sub outcome ($reply) {
    return join ' ', $reply->status, map { $reply->header("Upload-$_") // () } qw(Offset Complete);
}

for my $version ( 5, 6 ) {
    my @draft = ( 'Tus-Resumable' => undef, 'Upload-Draft-Interop-Version' => $version );

    my $create = sub ( $complete, $body, %options ) {
        my $path = delete $options{path} // '/files/';
        tus( $node, POST => $path, @draft, bearer, 'Upload-Complete' => $complete, body => $body, %options );
    };
    my $append = sub ( $url, $offset, $complete, $body, %options ) {
        outcome tus_patch( $node, $url, $offset, $body, @draft, 'Upload-Complete' => $complete,
            'Content-Type' => $version == 6 ? 'application/partial-upload' : undef, %options );
    };

    subtest "$version: one request" => sub {
        for my $how ( [], [ chunked => 1 ], [ tls => 1 ], [ h2 => 1 ] ) {
            for my $body ( 'whole', '' ) {
                my $reply = $create->( '?1', $body, 'Content-Type' => 'text/csv', @$how );
                is outcome($reply), '201 ' . length($body) . ' ?1', "'$body' (@$how)";
                is_deeply $reply->interim, "@$how" =~ /h2/ ? [] : [104], 'with a 104 on HTTP/1.1';
                is stored( $reply->header('Location') ), $body, 'is stored';
                is upload_row( $reply->header('Location') )->{content_type}, 'text/csv', 'with its type';
            }
        }
    };

    subtest "$version: the first request breaks off" => sub {
        my $bytes = data(100_000);
        my $c     = $node->connect->start( POST => '/files/', chunked => 1,
            headers => { @draft, bearer, 'Upload-Complete' => '?1', Expect => '100-continue' } );

        my $interim = $c->reply;
        my $url     = $interim->header('Location');
        is_deeply [ $interim->status, $interim->header('Upload-Draft-Interop-Version'), $c->reply->status ],
          [ 104, $version, 100 ], 'the URL comes before the body';

        $c->chunk( substr $bytes, 0, 60_000 );
        $c->close;
        await_unlock($url);

        my $head = tus( $node, HEAD => $url, @draft );
        is outcome($head), '204 60000 ?0', 'HEAD';
        like $head->header('Upload-Limit'), qr/^max-size=\d+, expires=\d+$/, 'its limits';
        is $head->header('Tus-Resumable'), undef, 'and no word of tus';

        is $append->( $url, 60_000, '?1', substr $bytes, 60_000 ), '204 100000 ?1', 'the rest';
        is_bytes stored($url), $bytes, 'the object';
    };

    subtest "$version: appending" => sub {
        my $reply = $create->( '?0', 'ab' );
        my $url   = $reply->header('Location');

        is outcome($reply), '201 2 ?0', 'creation';
        is $append->( $url, 2, '?0',  'cd' ), '201 4 ?0', 'more';
        is $append->( $url, 2, '?0',  'cd' ), '409 4 ?0', 'a wrong offset';
        is $append->( $url, 4, 'yes', 'e' ),  400,        'no boolean';
        is $append->( $url, 4, '?1',  '' ),   '204 4 ?1', 'an empty end';
        is stored($url), 'abcd', 'the object';

        $url = $create->( '?0', '', 'Upload-Length' => 4 )->header('Location');
        is $append->( $url, 0, '?1', 'ab' ),               400,        'an end before the length';
        is $append->( $url, 0, '?1', 'ab', chunked => 1 ), 400,        'chunked';
        is $append->( $url, 2, '?0', 'cd' ),               '204 4 ?1', 'reaching the length completes it';
        is $append->( $url, 4, '?1', '' ),                 '204 4 ?1', 'and saying so does no harm';
        is stored($url), 'abcd', 'the object';

        $url = $create->( '?0', 'ab' )->header('Location');
        is $append->( $url, 2, undef, 'cd' ), '201 4 ?0', 'no Upload-Complete';
        is $append->( $url, 4, undef, '', 'Upload-Length' => 4 ), '204 4 ?1', 'nor with the length';
        is stored($url), 'abcd', 'the object';

        $url = $create->( '?0', 'ab' )->header('Location');
        for my $header ( [ 'Upload-Offset' => 2 ], [ 'Upload-Complete' => '?0' ] ) {
            is tus( $node, $_ => $url, @draft, @$header )->status, 400, "$_ with @$header" for qw(HEAD DELETE);
        }
        is tus( $node, HEAD => $url, @draft, 'Upload-Length' => 2 )->status, 400, 'HEAD with a length';
        is tus( $node, DELETE => $url, @draft )->status, 204, 'DELETE';
        is tus( $node, HEAD   => $url, @draft )->status, 404, 'cancels';
    };

    subtest "$version: refusals" => sub {
        my $reply = $create->( '?1', 'x', Authorization => undef );
        is_deeply [ $reply->status, $reply->interim ], [ 401, [] ], 'no key, no 104';
        is $create->( undef, 'x' )->status, 400, 'no Upload-Complete';
        is $create->( '?1', 'x', 'Upload-Length' => 2 )->status, 400, 'two lengths';
        is $create->( $_, '123456', path => '/small/' )->status, 413, "too large, with $_" for '?0', '?1';
    };
}

subtest 'what only version 6 has' => sub {
    my @draft = ( 'Tus-Resumable' => undef, 'Upload-Draft-Interop-Version' => 6, 'Upload-Complete' => '?0' );
    my $url   = tus_create( $node, 5, @draft );

    is tus_patch( $node, $url, 0, 'x', @draft )->status, 415, 'a type for appending';

    my $problem = tus_patch( $node, $url, 3, 'x', @draft, 'Content-Type' => 'application/partial-upload' )->json;
    is_deeply [ $problem->@{qw(expected-offset provided-offset)}, $problem->{type} =~ /#(.*)/ ],
      [ 0, 3, 'mismatching-upload-offset' ], 'a problem type';
};

my $reply = tus_post( $node, 1, 'Tus-Resumable' => undef, 'Upload-Draft-Interop-Version' => 4 );
is_deeply [ $reply->status, $reply->interim ], [ 412, [] ], 'another version';
is_deeply tus_post( $node, 1 )->interim, [], 'tus itself gets no 104';

is_tidy 'nothing is left';

done_testing;
