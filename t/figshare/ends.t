# Figshare: the three reasons for an abort, and what each leaves in the store.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my $node = node(
    server => <<~'END'
        upload_part_size 5m;
        location /       { upload_api figshare; }
        location /brief/ { upload_api figshare; upload_expires 1h; }
        END
);

my $file = data( 10 * MiB + 100 );

# An upload with a direct part and a staged one, which is its replacement.
sub half_done () {
    my $url = put_parts( $node, create( $node, size => length $file ), $file, 1, 3, 3 );

    is scalar store->uploads('')->@*,       1, 'a multipart upload is open';
    is scalar store->list('.staging/')->@*, 1, 'and a part is staged';
    return $url;
}

sub is_aborted ( $url, $reason, $code = undef ) {
    my $info = ended( $node, $url );

    is_deeply [ $info->@{qw(status abortReason abortCode completedAt storageLocation storageETag)} ],
      [ 'ABORTED', $reason, $code, undef, undef, undef ], "aborted: $reason";
    like $info->{abortedAt}, qr/^20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00$/, 'abortedAt';

    is put_part( $node, $url, 1, $file )->status,    409, 'it takes no part';
    is $node->request( DELETE => "$url/1" )->status, 409, 'and no reset';
    is $node->request( DELETE => $url )->status,     204, 'DELETE may be repeated';
    is info( $node, $url )->{abortReason}, $reason, 'and changes nothing';

    nothing_left 'nothing is left';
    return $info;
}

subtest 'on request' => sub {
    my $url   = half_done;
    my $reply = $node->request( DELETE => $url );

    is_deeply [ $reply->status, $reply->body ], [ 204, '' ], 'DELETE';
    is_aborted $url, 'user-request';
};

for my $size ( 2 * MiB, length $file ) {
    subtest "on request, while a part of $size bytes in all comes in" => sub {
        my $url    = create( $node, size => $size );
        my $length = info( $node, "$url/1" )->{endOffset} + 1;
        my $client = $node->connect->start( PUT => "$url/1", length => $length );

        $client->send( substr $file, 0, MiB );
        wait_until { info( $node, "$url/1" )->{locked} } 'the lock';
        is $node->request( DELETE => $url )->status, 204, 'DELETE';

        $client->send( substr $file, MiB, $length - MiB );
        isnt $client->response->status, 200, 'the part is not acknowledged';
        is_aborted $url, 'user-request';
    };
}

subtest 'on expiry' => sub {
    my $url = half_done;

    sql('UPDATE upload.uploads SET expires_at = now(), due_at = now() WHERE ended_at IS NULL');
    nothing_left 'it is cleared away although nobody asks';
    is_aborted $url, 'timeout';
};

subtest 'upload_expires' => sub {
    my $url = v2( $node, POST => '/brief/upload', json => { name => 'a', size => length $file } )
      ->header('Location');

    my $an_hour_passes = sub {
        sql( <<~'END', $url =~ /(\w+)$/ );
            UPDATE upload.uploads SET expires_at = expires_at - interval '1 hour', due_at = due_at - interval '1 hour'
             WHERE token = $1
            END
    };

    $an_hour_passes->();
    is ended( $node, $url )->{abortReason}, 'timeout', 'it ends after that time';
    $an_hour_passes->();
    wait_until { $node->request( GET => $url )->status == 404 } 'the token to lapse';
    nothing_left 'nothing is left';
};

for my $case ( [ 'in order', 1, 2, 3 ], [ 'out of order', 3, 2, 1 ] ) {
    my ( $name, @order ) = @$case;

    subtest "on a wrong MD5, with parts $name" => sub {
        my $url = create( $node, size => length $file, md5 => md5_hex('other') );

        put_parts( $node, $url, $file, @order );
        like is_aborted( $url, 'internal-error', 'file_checksum' )->{abortMessage}, qr/MD5/,
          'the info names the cause';
    };
}

subtest 'on a wrong MD5, with one part' => sub {
    my $url = create( $node, size => 100, md5 => md5_hex('other') );

    put_parts( $node, $url, $file );
    is_aborted $url, 'internal-error', 'file_checksum';
};

subtest 'on a wrong MD5, with no part' => sub {
    my $info = ended( $node, create( $node, size => 0, md5 => md5_hex('other') ) );

    is "$info->{status} $info->{abortCode}", 'ABORTED file_checksum', 'aborted';
    nothing_left 'nothing is left';
};

subtest 'a completed upload leaves its object alone' => sub {
    my $url = put_parts( $node, half_done, $file, 2 );
    my $key = object_key( ended( $node, $url ) );

    # Pruning is put off for a minute if it finds the cleaning under way.
    wait_until { !sql_value('SELECT count(*) FROM upload.jobs') } 'the cleaning';
    sql('UPDATE upload.uploads SET expires_at = now(), due_at = now()');
    is $node->request( GET => $url )->status, 404, 'its token lapses';

    wait_until { !sql_value('SELECT count(*) FROM upload.uploads') } 'the pruning';
    nothing_left 'only the object is left', $key;
    is_bytes store->get($key), $file, 'as it was';
};

done_testing;
