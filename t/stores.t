# The ways in which hosted stores differ, as docs/stores.md lists them.  Each is
# played by a mock in front of the real store.  t/core_store.t has the rest:
# stalled bodies, closed connections, errors inside a 200, dropped uploads.

use v5.36;

use List::Util  qw(any uniq);
use Time::HiRes qw(time);

use Test::Upload;
use Test::Upload::Figshare qw(create put_part put_parts stored);
use Test::Upload::Hosted;
use Test::Upload::S3   qw(S3 s3 verdict);
use Test::Upload::Scdi qw(SCDI combined_etag is_tidy outcome scdi);
use Test::Upload::Tus  qw(TUS tus_create tus_patch);

my $file = data( 10 * MiB + 3 );
my ( $node, $mock );

# Starts a node on that store.  What no store is sure to take is refused by all.
sub store_like ( $options, $serve ) {
    my ($region) = $options =~ /region=(\S+)/;

    $node->stop if $node;

    $mock = hosted(
        region => $region,
        serve  => sub ( $call, $pass ) {
            my $names = join ' ', grep { /^[\w-]+$/ } $call->{headers}->@*, keys $call->{query}->%*;

            return store_error( 400, 'InvalidArgument' )
              if $names =~ /checksum|x-id|transfer-encoding|x-amz-(?:acl|tagging|server-side)/i
              || $call->header('Authorization') =~ /accept-encoding/;
            return $serve->( $call, $pass );
        }
    );

    $node = node(
        store           => $mock,
        storage_options => "credentials=hosted.credentials $options",
        files           => { 'hosted.credentials' => credentials('first') },
        server          => SCDI . TUS . 'location / { upload_api figshare; upload_part_size 5m; }',
    );
    return;
}

sub statuses ($op) { return join ' ', map { $_->status } $mock->calls($op)->@* }

# Direct, replaced, whole, packed and appended parts.
sub works () {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $url = create( $node, size => length $file, md5 => md5_hex($file) );

    put_part( $node, $url, 2, scalar reverse $file );
    is_bytes stored( $node, put_parts( $node, $url, $file, 2, 3, 1 ) ), $file, 'a grid with a replaced part';

    is_bytes stored( $node, put_parts( $node, create( $node, size => length $_ ), $_ ) ), $_, 'a file of one PUT' for 'abc', '';

    my @parts = unpack "a${\ ( 6 * MiB ) } a1000 a*", $file;

    scdi($node)->stage( 'uneven', @parts );
    is outcome( scdi($node)->complete( 'uneven', combined_etag(@parts) ) ), 200, 'uneven parts';
    is_bytes store->get('docs/uneven'), $file, 'are packed';

    $url = tus_create( $node, length $file );
    tus_patch( $node, $url, 0,    substr $file, 0, 1000 );
    tus_patch( $node, $url, 1000, substr $file, 1000 );
    is_bytes Test::Upload::Tus::stored($url), $file, 'a stream';

    return is_tidy 'nothing is left';
}

subtest 'AWS: virtual hosts, KMS, SlowDown, Connection: close' => sub {
    store_like 'style=virtual host=s3.test region=eu-west-1', sub ( $call, $pass ) {
        return store_error( 404, 'NoSuchBucket' ) if $call->header('Host') ne store->bucket . '.s3.test';

        # The ETags are the real ones backwards.
        $call->{body} =~ s/\b([0-9a-f]{32})\b/reverse $1/ge if $call->op eq 'CompleteMultipartUpload';

        my $answer = $pass->();

        if ( $call->method eq 'PUT' ) {
            s/\b([0-9a-f]{32})\b/reverse $1/ge for $answer->[1], $answer->[2]{etag} // ();
            $answer->[2]{'x-amz-server-side-encryption'} = 'aws:kms';
        }
        $answer->[2]{Connection} = 'close' if $call->{number} % 3 == 0;
        return $answer;
    };

    my @rules = (
        ( map { $mock->on( $_ => refuse => store_error( 503, 'SlowDown' ) ) } qw(CreateMultipartUpload UploadPart PutObject) ),
        $mock->on( PutObject      => refuse => store_error( 409, 'ConditionalRequestConflict' ), target => qr{/default/} ),
        $mock->on( UploadPartCopy => answer => store_error( 200, 'InternalError' ) ),
    );

    works;
    is_deeply [ map { $_->hits } @rules ], [ (1) x @rules ], 'each fault was met';
};

subtest 'AWS: a Complete that succeeds, and is overtaken by a later write' => sub {
    store_like '', sub ( $call, $pass ) {
        return $pass->() if $call->op ne 'CompleteMultipartUpload' || $call->{key} ne 'docs/raced';

        write_file( 'overtaken', $call->{query}{uploadId} ) if !defined read_file('overtaken');

        return read_file('overtaken') eq $call->{query}{uploadId}
          ? [ 200, '<CompleteMultipartUploadResult><ETag>"0-1"</ETag></CompleteMultipartUploadResult>' ]
          : $pass->();
    };

    scdi($node)->stage( 'raced', 'ours' );
    store->put( 'docs/raced', 'theirs' );

    wait_until { scdi($node)->complete( 'raced', combined_etag('ours') )->status == 200 } 'the end';
    is store->get('docs/raced'), 'ours', 'the object is written again';
    is_tidy 'nothing is left';
};

subtest 'R2: equal parts, long ids, one write a second' => sub {
    my $tail = '+/=' x 120;

    store_like 'region=auto', sub ( $call, $pass ) {
        my $query = $call->{query};

        return store_error( 404, 'NoSuchUpload' ) if $query->{uploadId} && $query->{uploadId} !~ s/\Q$tail\E$//;

        if ( $call->op eq 'CompleteMultipartUpload' ) {
            my @sizes = store->request( GET => $call->{key}, query => $query )->xml('Size');
            my $final = pop @sizes;
            my $stamp = 'written/' . md5_hex( $call->{key} );

            return store_error( 400, 'InvalidPart' )     if uniq(@sizes) > 1 || any { $_ < $final } @sizes;
            return store_error( 429, 'TooManyRequests' ) if time < ( read_file($stamp) // 0 ) + 1;
            write_file( $stamp, time );
        }

        my $answer = $pass->();

        $answer->[1] =~ s{(?=</UploadId>)}{$tail}g;
        return $answer;
    };

    works;

    my @slots = map { $_->target } $mock->calls('UploadPart')->@*;
    is scalar @slots, scalar uniq(@slots), 'no client writes over a part, which a failure would destroy';

    is outcome( scdi($node)->put( 'busy', $_ ) ), 200, "write $_ of one name" for 1 .. 3;
    is store->get('docs/busy'), 3, 'the last one stays';

    my @parts  = ( substr( $file, 0, 5 * MiB ), substr $file, 5 * MiB );
    my $front  = node( $node->%{qw(store storage_options files)}, server => S3 );
    my $upload = s3($front)->create('uneven');

    $upload->part( $_ + 1, $parts[$_] ) for keys @parts;

    # After five seconds the status has gone out as 200, and only the body has the error.
    my $verdict = wait_until {
        my $heard = verdict( $upload->complete( [ 1 => $parts[0], 2 => $parts[1] ] ) );
        $heard ne '200 InvalidPart' && $heard;
    }
    'a prompt answer';
    is $verdict, '400 InvalidPart', "an S3 client hears the objection to its own parts";
    $upload->abort;
    is_tidy 'nothing is left';
    $front->stop;
};

subtest 'GCS: no copies and no bulk deletes' => sub {
    store_like 'region=auto', sub ( $call, $pass ) {
        return $call->op =~ /Copy|DeleteObjects/ ? store_error( 400, 'NotImplemented' ) : $pass->();
    };

    works;
    is statuses($_), 400, "$_ is tried once" for qw(UploadPartCopy DeleteObjects);
};

subtest 'B2: no conditions, and no gaps in part numbers' => sub {
    store_like 'region=us-west-004', sub ( $call, $pass ) {
        my @numbers = $call->op eq 'CompleteMultipartUpload' ? $call->xml('PartNumber') : ();

        return store_error( 400, 'InvalidPartOrder' ) if "@numbers" ne join ' ', 1 .. @numbers;
        return $call->header('If-None-Match') ? store_error( 501, 'NotImplemented' ) : $pass->();
    };

    works;
    like statuses('PutObject'), qr/^(?:200 )*501(?: 200)+$/, 'a condition is tried once';
};

subtest 'MinIO: one Complete only, and names that are paths' => sub {
    store_like '', sub ( $call, $pass ) {
        my $key = $call->{key} // $call->{query}{prefix} // '';

        return store_error( 400, 'XMinioInvalidObjectName' ) if $key =~ m{[^/]{256}};
        return $pass->()                                     if $call->op ne 'CompleteMultipartUpload';

        return store_error( 400, 'XMinioObjectExistsAsDirectory' ) if store->list("$key/")->@*;
        return store_error( 404, 'NoSuchUpload' ) if !any { $_->{id} eq $call->{query}{uploadId} } store->uploads($key)->@*;
        return $pass->();
    };

    $mock->on( CompleteMultipartUpload => reset => 'reply' );
    works;
    like statuses('CompleteMultipartUpload'), qr/^200 404 /, 'a lost reply was followed by NoSuchUpload';

    my $scdi = scdi($node);

    $scdi->put( 'a/b', 'x' );

    for my $name ( 'a', 'n' x 256 ) {
        is $scdi->put( $name, 'x' )->header('X-Upload-Error'), 'bad_name', 'a name that it cannot have';

        $scdi->stage( $name, 'x' );
        is $scdi->complete( $name, combined_etag('x') )->header('X-Upload-Error'), 'bad_name', 'also for parts';
        sql(q{SELECT upload.abort(u, 'request') FROM upload.uploads u WHERE state = 'open'});
    }
    is_tidy 'nothing is left';
};

subtest 'Ceph with rgw_non_md5_etag' => sub {
    my $serve = sub ( $call, $pass ) {
        $call->{body} =~ s/opaque-//g if $call->op eq 'CompleteMultipartUpload';

        my $answer = $pass->();

        $answer->[2]{etag} =~ s/"/"opaque-/ if $answer->[2]{etag};
        return $answer;
    };

    store_like '', $serve;
    is scdi($node)->put( 'opaque', 'abc' )->status, 503, 'such ETags look like damage';
    ok $node->wait_log(qr/set "etag=opaque"/), 'and the log has the cure';
    is_tidy 'nothing is left';

    store_like 'etag=opaque', $serve;
    works;
};

done_testing;
