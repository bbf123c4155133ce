# Faults at the few moments where one of docs/promises.md is hardest to keep.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;
use Test::Upload::Scdi;
use Test::Upload::Tus qw(tus tus_create tus_offset tus_patch);

use Digest::SHA  qw(sha1);
use MIME::Base64 qw(encode_base64);

my $proxy    = store_proxy;
my $database = database_proxy(database);
my $node     = node(
    store            => $proxy,
    database         => $database,
    database_options => 'timeout=60s',
    server           => <<~'END' );
        upload_part_size 5m;
        location /        { upload_api figshare; }
        location /files/  { upload_api tus; }
        location /api/v1/ { upload_api scdi; }
        END

my $file  = data( 5 * MiB + 100 * KiB );
my $small = data( 100 * KiB, 2 );
my @objects;

sub arrives ( $url, $bytes ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    push @objects, object_key( ended( $node, $url ) );
    is_bytes store->get( $objects[-1] ), $bytes, 'the object';
    return nothing_left 'and nothing else', @objects;
}

sub skip_lifetime () {
    return wait_until {
        !sql('UPDATE upload.uploads SET expires_at = now(), due_at = now() RETURNING id')->@*
    }
    'the uploads to be pruned';
}

subtest 'bytes that fail a check never reach the store whole' => sub {
    $proxy->forget;

    my $url = tus_create( $node, length $small );
    my $sum = 'sha1 ' . encode_base64( sha1('other bytes'), '' );

    is tus_patch( $node, $url, 0, $small, 'Upload-Checksum' => $sum )->status, 460, 'refused';
    is tus_offset( $node, $url ), 0, 'the offset stands';
    is scalar( grep { $_->complete } $proxy->calls('PutObject')->@* ), 0, 'the end was held back';
    is_deeply store->list(''), [], 'so there is no object';
};

for my $case ( [ PutObject => $small ], [ UploadPart => $file ] ) {
    my ( $call, $bytes ) = @$case;

    subtest "a byte that changes on its way to the store, in $call" => sub {
        my $url = create( $node, size => length $bytes );

        $proxy->on( $call, flip => 'request' );
        is_refused put_part( $node, $url, 1, $bytes ), 503, 'store_unavailable', 'is not acknowledged';
        arrives put_parts( $node, $url, $bytes ), $bytes;
    };
}

subtest 'a byte that changes while a file without an MD5 is read back' => sub {
    my $record = new_file( $node, new_article($node), size => length $file );
    my $url    = v2( $node, GET => $record )->json->{upload_url};
    my $flip   = $proxy->on( 'GetObject', flip => 'reply' );

    arrives put_parts( $node, $url, $file, 2, 1 ), $file;
    is $flip->hits, 1, 'the fault struck';
    is v2( $node, GET => $record )->json->{computed_md5}, md5_hex($file), 'and the record is true';
};

subtest 'the reply is lost as a new multipart upload is recorded' => sub {
    $database->on( qr/set_multipart/, reset => 'reply' );

    is v2( $node, POST => '/upload', json => { name => 'a.bin', size => length $file } )->status,
      503, 'creation fails';
    nothing_left 'and the multipart upload is removed', @objects;
};

subtest 'Complete takes effect between a look at the object and one at its parts' => sub {
    $proxy->forget;
    $proxy->on( 'CompleteMultipartUpload', answer => [ 500, '' ], times => 'all' );

    my $listing = $proxy->on( 'ListParts', stall => 'end' );
    my $url     = put_parts( $node, create( $node, size => length $file ), $file );

    $listing->wait(1);

    my ($open) = store->uploads('')->@*;
    my $parts = $proxy->calls('CompleteMultipartUpload')->[0]->body;
    is store->request( POST => $open->{key}, query => { uploadId => $open->{id} }, body => $parts )->status,
      200, 'the late Complete';

    $proxy->clear;
    wait_until { !sql_value "SELECT count(*) FROM upload.uploads WHERE state = 'finishing'" } 'a verdict';
    is info( $node, $url )->{status}, 'COMPLETED', 'no part is taken for lost' or return;
    arrives $url, $file;
};

for my $case ( [ 'the same', $file, 200 ], [ other => data( length $file, 3 ), 409 ] ) {
    my ( $which, $bytes, $status ) = @$case;

    subtest "a part is sent again, in $which bytes, and the last part overtakes it" => sub {
        my $url    = put_parts( $node, create( $node, size => length $file ), $file, 2 );
        my $reply  = $proxy->on( 'PutObject', stall => 'reply' );
        my $repeat = background { put_part( $node, $url, 2, $bytes )->status };

        $reply->wait(1);
        put_parts( $node, $url, $file, 1 );
        $reply->release;

        is $repeat->result, $status, 'it is answered as if it had come later';
        arrives $url, $file;
    };
}

subtest 'a job goes on packing after its successor has refused the upload' => sub {
    my $client = scdi($node);
    my $read   = $proxy->on( 'GetObject', stall => 'end' );

    $client->stage( 'a.bin', 'one', 'two' );
    my $complete = background { $client->complete('a.bin')->status };
    $read->wait(1);

    # What a successor's refusal does, before this worker has heard of it.
    my $renewal = $database->on( qr/renew/, stall => 'request' );
    $renewal->wait(1);
    sql q{SELECT upload.refuse(fence, 'file_checksum', NULL, false) FROM upload.jobs WHERE kind = 'finish'};

    $proxy->on( 'GetObject', flip => 'reply' );
    $read->release;

    $node->wait_log(qr/staged part 2 does not match/);
    isnt $complete->result, 200, 'it publishes nothing';
    $renewal->release;

    is $client->complete('a.bin')->status, 200,      'the upload can still be finished';
    is store->get('docs/a.bin'),           'onetwo', 'with its bytes';
    unlike $node->log, qr/\[alert\]/, 'and no broken invariant is reported';
    push @objects, 'docs/a.bin';
};

# The store client repeats a small write by itself, so the request succeeds.
my %stage = (
    part => sub {
        my $url = put_parts( $node, create( $node, size => 5 * MiB + 10 ), $file, 2, 2 );
        return $node->request( DELETE => $url );
    },
    append => sub {
        my $url = tus_create( $node, 20 );
        tus_patch( $node, $url, 0, 'ten bytes.' );
        return tus( $node, DELETE => $url );
    },
);

for my $kind ( sort keys %stage ) {
    subtest "the first try of a staged $kind lands after the cleaning" => sub {
        $proxy->forget;
        $proxy->on( 'PutObject', answer => [ 500, '' ] );

        is $stage{$kind}->()->status, 204, 'stored at the second try, and aborted';
        wait_until { !sql_value 'SELECT count(*) FROM upload.jobs' } 'the cleaning';

        my $first = $proxy->calls('PutObject')->[0];
        store->put( $first->target =~ s{.*/(?=[.]staging/)}{}r, $first->body );

        skip_lifetime;
        nothing_left 'it is swept', @objects;
    };
}

done_testing;
