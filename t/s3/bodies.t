use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $node = node( server => S3 );
my $s3   = s3($node);
my $up   = $s3->create('parts');
my $part = 0;

my %framings = (
    plain           => [],
    chunks          => [ payload => 'chunks',        trailer => 'sha1' ],
    'signed chunks' => [ payload => 'signed-chunks', trailer => 'sha1' ],
);

sub is_stored ( $reply, $bytes, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is $reply->header('ETag') // verdict($reply), '"' . md5_hex($bytes) . '"', $name;
}

for my $framing ( sort keys %framings ) {
    my @framing = $framings{$framing}->@*;

    for my $size ( 0, 1, 256 * KiB - 1, 256 * KiB, 256 * KiB + 1, MiB + 7 ) {
        my $bytes = data( $size, $size );

        for my $transport ( [], [ tls => 1 ], [ h2 => 1 ], @framing ? [ chunked => 1 ] : () ) {
            is_stored $up->part( ++$part, $bytes, @framing, @$transport ), $bytes, "$framing, $size bytes (@$transport)";
        }

        $s3->put( 'object', $bytes, @framing );
        is_bytes store->get('photos/object'), $bytes, 'and as an object';
    }

    my $bytes = data(50);
    my $r     = $up->prepare_part( ++$part, $bytes, @framing, chunk => 7 );
    my $c     = $s3->begin($r);

    is $c->reply->status, 100, "$framing, sent late";
    $c->send($_) for split //, $r->{body};
    is_stored $c->response, $bytes, 'and a byte at a time';
}

# Without it, older botocore misreads the connection's next reply.
is_deeply $s3->begin( $s3->prepare( PUT => 'empty', body => '' ) )->response->interim, [100],
  'an empty body gets its 100 Continue';

my $bare = $s3->prepare( PUT => 'bare', body => '', $framings{chunks}->@* );
my $wire = $node->connect->start( PUT => $bare->{target}, headers => $bare->{headers}, with => $bare->{body} );

is_stored $wire->response, '', 'an empty file whose framing has no length, as minio-go sends it';
is $wire->response, undef, 'and that framing is no request';

is verdict( $s3->put( 'x', 'x', chunked => 1, @$_ ) ), '411 MissingContentLength', "no length (@$_)" for [], [ h2 => 1 ];

subtest 'the body of a refused part is never a request' => sub {
    my $inner = $s3->prepare( DELETE => 'object' );
    my $text  = Test::Upload::Message::head_text( "DELETE $inner->{target} HTTP/1.1", $inner->{headers}->%* );
    my $r     = $up->prepare_part( 0, $text );
    my $c     = $node->connect->start( PUT => $r->{target}, headers => $r->{headers}, length => length $text );

    is verdict( $c->response ), '400 InvalidArgument', 'refused';
    $c->send($text);
    $c->half_close;

    is $c->response, undef, 'no second answer';
    is verdict( $s3->call( HEAD => 'object' ) ), 200, 'and nothing is deleted';
};

subtest 'one connection serves a whole upload' => sub {
    $up->abort;
    $up = $s3->create('parts');

    my $c    = $node->connect;
    my $send = sub ($r) { verdict( $c->request( @$r{qw(method target)}, %$r{qw(headers body chunked)} ) ) };

    my @requests = (
        $s3->prepare( PUT => 'empty', body => '' ),
        $up->prepare_part( 1, 'x', $framings{chunks}->@*, chunked => 1 ),
        $up->about('GET'),
        $s3->prepare( GET => 'none' ),
        $up->about( POST => body => part_list( [ 1, md5_hex('x') ] ), chunked => 1 ),
        $s3->prepare( GET => 'parts' ),
    );

    is_deeply [ map { $send->($_) } @requests ], [ 200, 200, 200, '404 NoSuchKey', 200, 200 ], 'in turn';
    is store->get('photos/parts'), 'x', 'the object';
};

subtest 'a client that leaves in mid-body' => sub {
    my $c = $s3->begin( $s3->prepare( PUT => 'parts', body => data(MiB) ) );

    is $c->reply->status, 100, 'has begun';
    $c->send( data( 300 * KiB ) );
    $c->close;

    is_tidy 'leaves nothing';
    is $s3->get('parts')->body, 'x', 'and the older object stays';
};

done_testing;
