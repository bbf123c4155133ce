# One seeded sequence of calls, through the gateway and at Ceph itself.  The
# answers must agree, but for the differences that docs/s3.md lists.
# TEST_SEED and TEST_CALLS choose another sequence.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::S3;

( $ENV{STORE} // 'ceph' ) eq 'ceph' or die "this comparison needs STORE=ceph\n";

my $folder = store->prefix . '/direct/';
my @sides  = (
    s3( node( server => S3 ) ),
    s3( undef,
        port   => store->port,
        bucket => store->bucket,
        id     => $ENV{STORE_KEY_ID},
        secret => $ENV{STORE_KEY_SECRET}
    )
);

# case => gateway's answer => Ceph's
my %documented;
my ($table) = read_file("$Bin/../../docs/s3.md") =~ /^## Differences from Ceph\n(.*?)(?=^## |\z)/ms;
$documented{$1}{$2}{$3} = 0 while $table =~ /^\| (.+?) \| `(.+?)` \| `(.+?)` \|/gm;

my @big   = map { data( 5 * MiB + $_, $_ ) } 0, 1;
my @small = map { data( $_, $_ ) } 0, 1, 100, 70_000;
my @keys  = map { "$folder$_" } 'a', 'b c+d', 'dir/e', "dir/\xc3\xa9", 'dir/sub/f';
my ( @open, @ended );

srand( $ENV{TEST_SEED} // 1 );

sub pick (@items) { return $items[ rand @items ] }

# What is compared: the status, the code, and the ETags with what they tag.
sub summary ($reply) {
    return verdict($reply) if $reply->status >= 300;

    my @seen = ( $reply->header('ETag') // (), $reply->header('Content-Range') // () );

    if ( $reply->body =~ /^<\?xml/ ) {
        push @seen, map { $reply->xml($_) } qw(Key PartNumber Size IsTruncated CommonPrefixes);
        push @seen, $reply->xml('ETag') if $reply->body !~ /<CompleteMultipartUploadResult/;
    }
    elsif ( length $reply->body ) {
        push @seen, md5_hex( $reply->body );
    }
    return join ' ', $reply->status, map { tr/"//dr } @seen;
}

# Makes a call on each side, and returns whether the gateway took it.
sub both ( $case, $call, @clients ) {
    my @replies = map { $call->($_) } @clients ? @clients : @sides;
    my ( $ours, $theirs ) = map { summary($_) } @replies;
    my @verdicts = map { verdict($_) } @replies;

    if ( exists $documented{$case}{ $verdicts[0] }{ $verdicts[1] } ) {
        $documented{$case}{ $verdicts[0] }{ $verdicts[1] }++;
        note "$case: $verdicts[0], as documented";
    }
    else {
        is $ours, $theirs, "$case: $verdicts[0]";
    }
    return $replies[0]->status < 300;
}

sub on_upload ( $case, $upload, $call ) { return both( $case, $call, $upload->{sides}->@* ) }

sub listed ($upload) {
    return map { [ $_, md5_hex( $upload->{parts}{$_} ) ] } sort { $a <=> $b } keys $upload->{parts}->%*;
}

sub complete ( $case, $upload, @parts ) {
    return on_upload( $case, $upload, sub ($c) { $c->complete_with( part_list(@parts) ) } );
}

sub head ( $case, $key ) { return both( $case, sub ($c) { $c->call( HEAD => $key ) } ) }

sub end ( $upload, $how ) {
    @open = grep { $_ != $upload } @open;
    push @ended, { %$upload, how => $how };
    return;
}

sub create () {
    my $key = pick @keys;
    push @open, { key => $key, parts => {}, sides => [ map { $_->create($key) } @sides ] };
    return $open[-1];
}

# An open upload with at least that many parts.
sub upload ( $parts = 0 ) {
    my $upload = @open > 2 || ( @open && rand() < 0.7 ) ? pick(@open) : create;
    add_part($upload) while keys $upload->{parts}->%* < $parts;
    return $upload;
}

sub add_part ($upload) {
    my $number = pick 1, 2, 7, 10000;
    my $bytes  = $number < 10000 && rand() < 0.8 ? pick(@big) : pick(@small);
    my @way    = ( payload => pick undef, 'unsigned', length $bytes ? 'signed-chunks' : () );

    on_upload( 'UploadPart', $upload, sub ($c) { $c->part( $number, $bytes, @way ) } ) or BAIL_OUT('a part failed');
    $upload->{parts}{$number} = $bytes;
    return;
}

my %bad_bodies = (
    'a wrong Content-MD5'     => [ headers => { 'Content-MD5'          => content_md5('other') } ],
    'a malformed Content-MD5' => [ headers => { 'Content-MD5'          => 'nonsense' } ],
    'a wrong SHA-256'         => [ headers => { 'x-amz-content-sha256' => '0' x 64 } ],
    'a wrong secret'          => [ secret  => 'wrong' ],
    'a wrong secret, V2'      => [ secret  => 'wrong',  auth   => 'v2' ],
    'an unknown access key'   => [ id      => 'nobody', secret => 'wrong' ],
    'a skewed clock'          => [ time    => time - 7200 ],
    'an expired URL'          => [ time    => time - 7200, auth => 'v4-url' ],
    'an expired URL, V2'      => [ time    => time - 7200, auth => 'v2-url' ],
    'no length'               => [ chunked => 1,           auth => 'v2' ],
);

my @moves = (
    sub {
        my ( $key, $bytes, $auth ) = ( pick(@keys), pick(@small), pick qw(v4 v2 v4-url v2-url) );
        both( 'PutObject', sub ($c) { $c->put( $key, $bytes, auth => $auth ) } );
    },
    sub {
        my ( $key, $case ) = ( pick(@keys), pick grep { $_ ne 'no length' } sort keys %bad_bodies );
        both( "PutObject with $case", sub ($c) { $c->put( $key, 'data', $bad_bodies{$case}->@* ) } );
    },
    sub {
        my ( $key, $case ) = ( pick(@keys), pick 'If-None-Match', 'If-Match' );
        my $value = $case eq 'If-Match' ? '"' . md5_hex('never') . '"' : '*';
        both( "PutObject with $case", sub ($c) { $c->put( $key, 'conditional', headers => { $case => $value } ) } );
    },
    sub {
        my ( $key, $range ) = ( pick(@keys), pick undef, qw(bytes=0-0 bytes=50- bytes=-10 bytes=99999999-) );
        both( 'GetObject', sub ($c) { $c->get( $key, headers => { $range ? ( Range => $range ) : () } ) } );
    },
    sub {
        my ( $key, @header ) = ( pick(@keys), pick(qw(If-Match If-None-Match)), '"' . md5_hex( pick @small ) . '"' );
        both( "GetObject with $header[0]", sub ($c) { $c->get( $key, headers => {@header} ) } );
    },
    sub { head( 'HeadObject', pick @keys ) },
    sub {
        my $key = pick @keys;
        both( 'DeleteObject', sub ($c) { $c->call( DELETE => $key ) } );
    },
    sub {
        my $xml = '<Delete><Object><Key>' . pick(@keys) . '</Key></Object></Delete>';
        both( 'DeleteObjects', sub ($c) { $c->call( POST => undef, query => { delete => '' }, body => $xml ) } );
    },
    sub {
        my %query = (
            prefix     => $folder . pick( '', 'dir/' ),
            'max-keys' => pick( 2, 1000 ),
            pick( 0, 1 ) ? ( delimiter => '/' ) : (), pick( 0, 1 ) ? ( 'list-type' => 2 ) : ()
        );
        both( 'ListObjects', sub ($c) { $c->list(%query) } );
    },
    sub { both( 'ListMultipartUploads', sub ($c) { $c->list( uploads => '', prefix => $folder ) } ) },
    ( sub { add_part(upload) } ) x 3,
    sub {
        my $case = pick sort keys %bad_bodies;
        on_upload( "UploadPart with $case", upload, sub ($c) { $c->part( 1, 'data', $bad_bodies{$case}->@* ) } );
    },
    sub {
        my $case = pick 'part number x', 'an unknown UploadId';
        on_upload( "UploadPart with $case", upload,
            sub ($c) { $case =~ /number/ ? $c->part( 'x', 'data' ) : $c->with( upload => 'f' x 32 )->part( 1, 'data' ) } );
    },
    sub {
        my ( $upload, $key, $bytes ) = ( upload, pick(@keys), pick @small[ 2, 3 ] );
        my $source = pick $key, "${folder}none";
        both( 'PutObject', sub ($c) { $c->put( $key, $bytes ) } );

        my $copy = sub ($c) {
            $c->part( 10000, '', headers => {
                'x-amz-copy-source'       => Test::Upload::Store::escape_path("$c->{bucket}/$source"),
                'x-amz-copy-source-range' => 'bytes=10-59' } );
        };
        $upload->{parts}{10000} = substr $bytes, 10, 50 if on_upload( 'UploadPartCopy', $upload, $copy );
    },
    sub {
        my %query = ( 'max-parts' => pick( 1, 1000 ), 'part-number-marker' => pick 0, 1 );
        on_upload( 'ListParts', upload(1), sub ($c) { $c->parts(%query) } );
    },
    (   sub {
            my $upload = upload( pick 1, 2, 3 );
            complete( 'Complete', $upload, listed($upload) ) or return;
            head( 'the completed object', $upload->{key} );
            end( $upload, 'completed' );
            complete( 'Complete repeated', $upload, listed($upload) );
        }
    ) x 2,
    sub {
        my $upload = upload(2);
        my @parts  = listed($upload);
        my %lists  = (
            'a wrong ETag'     => [ [ $parts[0][0], md5_hex('other') ], @parts[ 1 .. $#parts ] ],
            'an unknown part'  => [ [ 3,            $parts[0][1] ] ],
            'an empty list'    => [],
        );
        my $case = pick sort keys %lists;

        # which of two faults is reported is not specified
        return if grep { length $upload->{parts}{ $_->[0] } < 5 * MiB } @parts[ 0 .. $#parts - 1 ];
        complete( "Complete with $case", $upload, $lists{$case}->@* );
    },
    sub { on_upload( 'Complete with malformed XML', upload, sub ($c) { $c->complete_with('<Complete') } ) },
    sub {
        my $upload = upload;
        on_upload( 'Abort', $upload, sub ($c) { $c->abort } );
        end( $upload, 'aborted' );
    },
    sub {
        my $upload = pick(@ended) or return;
        my %calls  = (
            UploadPart => sub ($c) { $c->part( 1, 'data' ) },
            ListParts  => sub ($c) { $c->parts },
            Abort      => sub ($c) { $c->abort },
            Complete   => sub ($c) { $c->complete( [ 1 => 'other' ] ) },
        );
        my $name = pick sort keys %calls;
        on_upload( "$name of an upload that has ended", $upload, $calls{$name} );
    },
);

pick(@moves)->() for 1 .. $ENV{TEST_CALLS} // 400;

# What Ceph accepts and the gateway does not would part their states, so it comes last.
my $final = create;

for my $number ( 1, 2 ) {
    on_upload( 'UploadPart', $final, sub ($c) { $c->part( $number, $big[0] ) } );
}
complete( 'Complete with parts out of order', $final, map { [ $_, md5_hex( $big[0] ) ] } 2, 1 );

for my $number ( 0, 10001 ) {
    on_upload( 'UploadPart with part number 0 or 10,001', create, sub ($c) { $c->part( $number, 'data' ) } );
}

both( 'PutObject with a wrong x-amz-checksum-crc32',
    sub ($c) { $c->put( $keys[0], 'data', headers => { 'x-amz-checksum-crc32' => checksum( crc32 => 'other' ) } ) } );
both( 'PutObject with a `..` segment in the key', sub ($c) { $c->put( "${folder}x/../y", 'data' ) } );
both( 'GetObjectAcl, or another operation that is not served', sub ($c) { $c->get( $keys[0], query => { acl => '' } ) } );
both( 'ListObjects of a bucket that was never made', sub ($c) { $c->with( bucket => 'never-made' )->list } );

done_testing;
