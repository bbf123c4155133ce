# tus: how bodies of any size and framing become the store's parts.

use v5.36;

use List::Util qw(sum0);

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $proxy = store_proxy;
my @nodes = map { node( server => TUS, store => $proxy ) } 1, 2;
my $node  = $nodes[0];
my $file  = data( 12 * MiB );
my $cell  = 5 * MiB;

# Sends the file in chunks, by turns to each node, and returns its URL.
sub in_chunks ( $bytes, $chunk, %options ) {
    my $url = tus_create( $node, length $bytes, metadata( md5 => md5_hex($bytes) ) );
    my ( $offset, $turn ) = ( 0, 0 );

    for my $piece ( unpack "(a$chunk)*", $bytes ) {
        my $reply = tus_patch( $nodes[ $turn++ % 2 ], $url, $offset, $piece, %options );
        $offset += length $piece;
        ( $reply->header('Upload-Offset') // -1 ) == $offset or die "at $offset: ", $reply->status, "\n";
    }
    return $url;
}

sub written () { return sum0 map { $_->received } $proxy->calls(qr/^(?:PutObject|UploadPart)$/)->@* }

subtest 'whole cells go direct' => sub {
    for (
        [ 'one PATCH',          12 * MiB,  $cell,     $cell, 2 * MiB ],
        [ 'chunks of 6 MiB',    6 * MiB,   6 * MiB,   6 * MiB ],
        [ 'chunks of 11000000', 11_000_000, 5_500_000, 5_500_000, 12 * MiB - 11_000_000 ],
      )
    {
        my ( $name, $chunk, @cells ) = @$_;
        $proxy->forget;

        my $url = in_chunks( $file, $chunk );
        is_bytes stored($url), $file, $name;
        is pieces($url), join( ', ', map { "direct $_" } @cells ), 'its pieces';
        is written, length $file, 'each byte is written once';
        is_deeply $proxy->calls('GetObject'), [], 'and none is read back';
    }

    # The first one may have to learn that the store has no conditional PUT.
    in_chunks( 'first', 5 );

    $proxy->forget;
    is stored( in_chunks( 'small', 5 ) ), 'small', 'a file of one cell';
    is_deeply [ map { $_->op } grep { $_->method =~ /PUT|POST/ && $_->op !~ /Delete/ } $proxy->calls('*')->@* ],
      ['PutObject'], 'is one call';
};

subtest 'other bytes are staged, and packed once' => sub {
    $proxy->forget;
    my $url = in_chunks( $file, 100 * KiB );
    is_bytes stored($url), $file, 'chunks of 100 KiB, on two nodes';
    is written, 2 * length $file, 'each byte is written twice';

    is stored( in_chunks( 'a few bytes each', 3 ) ), 'a few bytes each', 'chunks of 3 bytes';

    $proxy->forget;
    $url = tus_create( $node, length $file );
    tus_patch( $node, $url, 0, substr $file, 0, 10 );
    tus_patch( $node, $url, 10, substr $file, 10, 11 * MiB - 10 );
    is pieces($url), sprintf( 'staged 10, staged %d, direct %d, staged %d', $cell - 10, $cell, MiB ),
      'a PATCH off the grid';

    $proxy->wait_calls( 2, 'UploadPart' );
    is upload_row($url)->{state}, 'open', 'a full cell is packed before the end';

    tus_patch( $node, $url, 11 * MiB, substr $file, 11 * MiB );
    is_bytes stored($url), $file, 'the object';
};

subtest 'a deferred length' => sub {
    my $url = tus_create( $node, undef );
    $proxy->forget;
    tus_patch( $node, $url, $_ * 6 * MiB, substr $file, $_ * 6 * MiB, 6 * MiB ) for 0, 1;
    is tus_patch( $node, $url, 12 * MiB, '', 'Upload-Length' => 12 * MiB )->status, 204, 'comes after the last cell';
    is pieces($url), 'staged 6291456, staged 6291456', 'the pieces';
    is scalar $proxy->calls('PutObject')->@*, 2, 'are staged once';
    is_bytes stored($url), $file, 'the object';
};

subtest 'framings' => sub {
    my $url = in_chunks( $file, length $file, chunked => 1 );
    is_bytes stored($url), $file, 'no declared length';
    like pieces($url), qr/^staged 524288, staged 1048576, /, 'in small pieces';

    for my $size ( 16 * KiB, 256 * KiB - 1, 256 * KiB, 256 * KiB + 1, 512 * KiB ) {
        my $bytes = data( 2 * $size, $size );

        for my $how ( [], [ chunked => 1 ], [ h2 => 1 ], [ h2 => 1, chunked => 1 ], [ tls => 1 ] ) {
            is_bytes stored( in_chunks( $bytes, $size, @$how ) ), $bytes, "$size bytes twice (@$how)";
        }
    }

    for my $chunked ( 0, 1 ) {
        $url = tus_create( $node, 5 );
        my $c = tus_start( $node->connect, $url, 0, length => 5, chunked => $chunked, Expect => '100-continue' );
        is $c->reply->status, 100, 'a body that comes late';

        for my $byte ( split( //, 'bytes' ), $chunked ? '' : () ) {
            $chunked ? $c->chunk($byte) : $c->send($byte);
            $node->request( OPTIONS => '/files/' );
        }
        is $c->response->status, 204,     'and a byte at a time';
        is stored($url),         'bytes', 'is stored';
        is $c->request( OPTIONS => '/files/' )->status, 204, 'and the connection lives';
    }
};

subtest 'a refused body' => sub {
    my $url = tus_create( $node, 1000 );

    my $c = tus_start( $node->connect, $url, 1, length => 10, Expect => '100-continue' );
    is $c->reply->status, 409, 'gets no 100 Continue';

    my $hidden = "DELETE /files/${\ upload_row($url)->{token} } HTTP/1.1\r\nHost: a\r\nTus-Resumable: 1.0.0\r\n\r\n";
    $c = tus_start( $node->connect, $url, 1, length => length $hidden );
    is $c->response->status, 409, 'is refused at once';
    $c->send($hidden);
    $c->half_close;
    is $c->rest,                  '', 'and its rest is no request';
    is tus_offset( $node, $url ), 0,  'so the upload is still there';
};

subtest 'memory and disk' => sub {
    my $lean = node( server => TUS . ' access_log off;', log_level => 'warn' );
    my $url  = tus_create( $lean, 8 * length $file );
    my ( $rss, $disk ) = ( $lean->peak_rss, $lean->disk_written );

    my $c = tus_start( $lean->connect, $url, 0, length => 8 * length $file );
    $c->send($file) for 1 .. 8;

    is $c->response->status, 204, 'one PATCH of 96 MiB';
    is md5_hex( stored($url) ), md5_hex( ($file) x 8 ), 'is stored';
    unlike pieces($url), qr/staged|padded/, 'with nothing staged';
    is $lean->disk_written, $disk, 'nothing on disk';
    cmp_ok $lean->peak_rss - $rss, '<', 32 * MiB, 'and little in memory';
};

is_tidy 'nothing is left';

done_testing;
