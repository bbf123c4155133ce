# tus: Upload-Checksum, and the whole file's MD5.

use v5.36;

use Compress::Zlib qw(crc32);
use Digest::MD5    qw(md5);
use Digest::SHA    qw(sha1 sha256);
use MIME::Base64   qw(encode_base64);

use Test::Upload;
use Test::Upload::Scdi qw(is_tidy);
use Test::Upload::Tus;

my $node = node( server => TUS );
my $file = data( 12 * MiB );
my %sums = ( md5 => \&md5, sha1 => \&sha1, sha256 => \&sha256, crc32 => sub ($bytes) { pack 'N', crc32($bytes) } );

sub checksum ( $kind, $bytes ) { return ( 'Upload-Checksum' => "$kind " . encode_base64( $sums{$kind}->($bytes), '' ) ) }

sub outcome ($reply) { return $reply->status . ' at ' . ( $reply->header('Upload-Offset') // '?' ) }

for my $kind ( sort keys %sums ) {
    my $url = tus_create( $node, 6 );
    is outcome( tus_patch( $node, $url, 0, 'abc', checksum( $kind, 'abc' ) ) ), '204 at 3', "$kind matches";
    is outcome( tus_patch( $node, $url, 3, 'xyz', checksum( $kind, 'def' ) ) ), '460 at 3', 'or does not';
    is outcome( tus_patch( $node, $url, 3, '',    checksum( $kind, 'def' ) ) ), '460 at 3', 'for no bytes either';
    is outcome( tus_patch( $node, $url, 3, 'def', checksum( $kind, 'def' ) ) ), '204 at 6', 'the retry';
    is stored($url), 'abcdef', 'the object';
}

subtest 'a header that cannot be checked' => sub {
    my $url = tus_create( $node, 1 );
    is tus_patch( $node, $url, 0, 'x', 'Upload-Checksum' => $_ )->status, 400, $_
      for 'md4 AAAA', 'crc32c AAAAAA==', 'sha1', 'sha1 AAAA', 'md5 ' . md5_hex('x');
    is tus_offset( $node, $url ), 0, 'changes nothing';
};

subtest 'a PATCH over several parts counts wholly or not at all' => sub {
    for (
        [ 'direct',   0,  'md5',  length $file ],
        [ 'off grid', 10, 'md5',  length $file ],
        [ 'chunked',  10, 'sha1', length $file, chunked => 1 ],
        [ 'deferred', 0,  'crc32', undef ],
      )
    {
        my ( $name, $offset, $kind, $size, @how ) = @$_;
        my $url  = tus_create( $node, $size, metadata( md5 => md5_hex($file) ) );
        my $rest = substr $file, $offset;

        tus_patch( $node, $url, 0, substr $file, 0, $offset );
        is outcome( tus_patch( $node, $url, $offset, "x" ^. $rest, checksum( $kind, $rest ), @how ) ),
          "460 at $offset", "$name: wrong";
        is tus_offset( $node, $url ), $offset, 'the offset stays';
        is pieces($url), $offset ? "staged $offset" : '', 'and no piece';

        is tus_patch( $node, $url, $offset, $rest, checksum( $kind, $rest ), @how, 'Upload-Length' => length $file )
          ->status, 204, 'right';
        is_bytes stored($url), $file, 'the object';
        unlike pieces($url), qr/staged/, 'still direct' if !$offset;
    }
};

subtest 'a refused PATCH is followed by chunks of another size' => sub {
    my $bytes = data( 16 * MiB );
    my $url   = tus_create( $node, length $bytes );

    is tus_patch( $node, $url, 0, $bytes, checksum( md5 => 'other' ) )->status, 460, 'three parts are left in the store';
    is tus_patch( $node, $url, $_, substr $bytes, $_, 8 * MiB )->status, 204, "8 MiB at $_" for 0, 8 * MiB;
    is_bytes stored($url), $bytes, 'the object';
};

subtest 'a PATCH with a checksum does not count if it breaks off' => sub {
    my $url = tus_create( $node, length $file );
    my $c   = tus_start( $node->connect, $url, 0, length => length $file, checksum( sha1 => $file ) );

    $c->send( 'x' x ( 11 * MiB ) );
    wait_until { pieces($url) =~ /,/ } 'two pieces to be pending';
    is tus_offset( $node, $url ), 0, 'the offset stays';

    is tus_patch( $node, $url, 0, $file )->status, 204, 'other bytes';
    is_bytes stored($url), $file, 'are the object';
};

subtest 'creation with a checksum' => sub {
    my $reply = tus_post( $node, 3, 'Content-Type' => 'application/offset+octet-stream', body => 'abd',
        checksum( sha1 => 'abc' ) );
    is outcome($reply), '460 at 0', 'is refused';
    is tus_patch( $node, $reply->header('Location'), 0, 'abc' )->status, 204, 'and can go on';
};

subtest 'an empty file with a checksum' => sub {
    my @empty = ( 'Content-Type' => 'application/offset+octet-stream', body => '' );
    my @draft = ( 'Tus-Resumable' => undef, 'Upload-Draft-Interop-Version' => 6, 'Upload-Complete' => '?1' );
    my $count = 'SELECT count(*) FROM upload.uploads';
    my $known = sql_value($count);

    is tus_post( $node, 0, @empty, checksum( $_ => 'abc' ) )->status, 460, "a wrong $_" for qw(md5 sha1);
    is tus_post( $node, 0, @empty, chunked => 1, checksum( sha1 => 'abc' ) )->status, 460, 'chunked';
    is tus_post( $node, undef, @empty, @draft, checksum( sha1 => 'abc' ) )->status,   460, 'in the draft';
    is sql_value($count), $known, 'creates nothing';

    is stored( tus_create( $node, 0, @empty, checksum( $_ => '' ) ) ), '', "the right $_" for qw(md5 sha1 sha256 crc32);
};

subtest "the file's MD5" => sub {
    for my $md5 ( md5('abc'), md5_hex('abc'), uc md5_hex('abc'), content_md5('abc') ) {
        my $url = tus_create( $node, 3, metadata( md5 => $md5 ) );
        is tus_patch( $node, $url, 0, 'abc' )->status, 204, 'in ' . length($md5) . ' bytes';
    }

    for ( [ 'one call', 'abc', 0 ], [ 'staged', 'abc', 1 ], [ 'direct parts', $file, 0 ] ) {
        my ( $name, $bytes, $first ) = @$_;
        my $url = tus_create( $node, length $bytes, metadata( md5 => md5_hex('other') ) );

        tus_patch( $node, $url, 0, substr $bytes, 0, $first );
        my $reply = tus_patch( $node, $url, $first, substr $bytes, $first );
        is_deeply [ outcome($reply), $reply->header('X-Upload-Error') =~ /^(\w+)/ ], [ '460 at ?', 'file_checksum' ],
          "$name: a mismatch";
        is tus_offset( $node, $url ), 'status 410', 'ends the upload';
        wait_until { !defined stored($url) } 'no object to be left';
    }

    is tus_post( $node, 0, metadata( md5 => md5_hex('other') ) )->status, 460, 'an empty file is checked too';

    my @partial = ( 'Upload-Concat' => 'partial' );
    is tus_post( $node, 0, @partial, metadata( md5 => md5_hex('other') ) )->status, 460, 'and an empty partial';
    is tus_post( $node, 0, @partial, metadata( md5 => md5_hex('') ) )->status,      201, 'which can match';
};

is_tidy 'nothing is left';

done_testing;
