use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $proxy = store_proxy;
my $node  = node(
    store  => $proxy,
    server => S3 . 'location /quick/ { upload_api s3; client_body_timeout 200ms; }',
);
my $s3 = s3($node);

sub one_part ( $key, $bytes ) {
    my $up = $s3->create($key);
    $up->part( 1, $bytes );
    return $up;
}

# Sends a Complete, and returns the connection.
sub begin_complete ( $up, $bytes ) {
    my $r = $up->about( POST => body => part_list( [ 1, md5_hex($bytes) ] ) );
    return $node->connect->start( POST => $r->{target}, headers => $r->{headers}, length => length $r->{body}, with => $r->{body} );
}

subtest 'the store never has all of a part that fails a check' => sub {
    my $up    = $s3->create('held');
    my $bytes = data(MiB);

    my $r = $up->prepare_part( 1, $bytes, payload => 'chunks', trailer => 'sha256' );
    is verdict( $s3->submit( { %$r, body => flipped( $r->{body}, 100 ) } ) ), '400 BadDigest', 'refused';
    is_deeply [ grep { $_->complete } $proxy->calls(qr/UploadPart|PutObject/)->@* ], [], 'no write has ended';
    $up->abort;
};

subtest 'a slow Complete keeps its connection alive' => sub {
    my ( $good, $bad ) = map { one_part( $_, $_ ) } qw(slow failing);

    $s3->put( 'source', data(MiB) );

    my $copy = $s3->create('copy');
    my $read = $proxy->on( GetObject => stall => 'half', target => qr/source/ );
    my $r    = $copy->prepare_part( 1, '', headers => { 'x-amz-copy-source' => 'photos/source' } );
    my $wire = $node->connect->start( PUT => $r->{target}, headers => $r->{headers}, length => 0 );

    $read->wait(1);

    my $stall = $proxy->on( CompleteMultipartUpload => stall => 'end', target => qr/slow/ );
    my $late  = $proxy->on( CompleteMultipartUpload => stall => 'reply', target => qr/failing/, replace => [ 500, '' ] );
    my @c     = ( begin_complete( $good, 'slow' ), begin_complete( $bad, 'failing' ) );

    wait_until { $_->readable(0.1) } 'an early header' for @c;
    is verdict( $s3->get('slow') ), '404 NoSuchKey', 'it speaks before the object exists';

    $stall->release;
    my $reply = $c[0]->response;

    like $reply->body, qr/\A<\?xml [^>]*>\s+<CompleteMultipartUploadResult/, 'blanks follow the declaration';
    is $reply->xml('ETag'), '"' . combined_etag('slow') . '"', 'and then the result';

    $read->release;
    like $wire->response->body, qr/\A<\?xml [^>]*>\s+<CopyPartResult.*${\ md5_hex( data(MiB) ) }/, 'a copy that took as long';
    $copy->abort;

    $proxy->on( '*', times => 'all', target => qr/failing/, answer => [ 503, '' ] );
    $late->release;
    is verdict( $c[1]->response ), '200 ServiceUnavailable', 'a failure comes in the body';

    $proxy->clear;
    wait_until { verdict( $bad->complete( [ 1 => 'failing' ] ) ) eq '200' } 'the retry to succeed';
    is $s3->get('failing')->body, 'failing', 'and the retry finds the object';
};

subtest "the store's ETags do not show" => sub {
    my $up = one_part( 'etag', 'data' );

    $proxy->on( qr/HeadObject|GetObject/, times => 'all', headers => { ETag => '"opaque"' } );
    is $up->complete( [ 1 => 'data' ] )->xml('ETag'), '"' . combined_etag('data') . '"', 'in Complete';
    is $s3->get('etag')->header('ETag'),              '"' . combined_etag('data') . '"', 'or in a download';
    $proxy->clear;
};

subtest 'passing trouble gets an answer that clients retry' => sub {
    my $up = $s3->create('retry');

    $proxy->on( qr/UploadPart|PutObject/, reset => 'body' );
    my $reply = $up->part( 1, data(MiB) );

    is verdict($reply), '503 ServiceUnavailable', 'the store drops a part';
    ok $reply->header('Retry-After'), 'with Retry-After';

    my $c = $s3->begin( $up->prepare_part( 1, 'data', path => '/quick/photos/retry' ) );
    is verdict( $c->response ), '400 RequestTimeout', 'the client falls silent';

    is verdict( $up->part( 1, 'data' ) ),         200, 'the retry';
    is verdict( $up->complete( [ 1 => 'data' ] ) ), 200, 'completes';
    is store->get('photos/retry'), 'data', 'the object';
};

subtest 'Completes that race with each other and with a part' => sub {
    for my $round ( 1 .. 5 ) {
        my $up       = one_part( "race-$round", 'old' );
        my @c        = map { begin_complete( $up, 'old' ) } 1, 2;
        my $part     = verdict( $up->part( 1, 'new' ) );
        my @verdicts = map { verdict( $_->response ) } @c;

        if ( $part eq '200' ) {
            is "@verdicts", '400 InvalidPart 400 InvalidPart', 'the part came first';
            $up->complete( [ 1 => 'new' ] );
        }
        else {
            is "@verdicts", '200 200', 'the Completes came first';
        }
        is $s3->get("race-$round")->body, $part eq '200' ? 'new' : 'old', 'and the object agrees';
    }
};

is_tidy 'nothing is left in the store';

done_testing;
