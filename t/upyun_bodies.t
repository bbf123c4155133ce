# UPYUN: the forms in which a block arrives, and what waits in memory.

use v5.36;

use Test::Upload;
use Test::Upload::Upyun;

my %config = ( server => 'location / { upload_api upyun; }' );
my $proxy  = store_proxy;
my $node   = node( %config, store => $proxy );

sub reorder ( $pairs, @names ) {
    my %fields = ( @$pairs, note => 'a field of no meaning' );
    return [ map { $_ => $fields{$_} } @names ];
}

# Sends the head of a request and all of its body but the last bytes.
sub begin ( $kept, %request ) {
    my $client = $node->connect;
    $client->start( POST => '/demo/', headers => $request{headers}, length => length $request{body} );
    $client->send( substr $request{body}, 0, -$kept );

    return ( $client, substr $request{body}, -$kept );
}

# Each case sends one block of a file, whose merge then checks them all.
sub each_block (@cases) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    my $seed = 0;
    my $up   = upyun( $node, blocks => [ map { $_->{bytes} // data( $_->{size} // 70_001, ++$seed ) } @cases ] );
    $up->init;

    while ( my ( $index, $case ) = each @cases ) {
        my $form  = reorder( $up->block_form($index), split ' ', $case->{order} // 'policy signature file' );
        my $reply = $up->post( multipart( $form, %$case ), %$case{qw(chunked h2 tls)} );

        is $reply->status, 200, $case->{name} or diag $reply->body;
    }

    is $up->merge->status, 200, 'merge';
    return is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
}

subtest 'the forms of real clients' => sub {
    each_block(
        { name => 'Python', map { $_ => qq{; filename="$_"} } qw(policy signature file) },
        { name => 'Android and Guzzle', lengths => 1, order => 'signature policy file' },
        { name => 'PHP', boundary => '-' x 13 . '54f0a1', ending => '',
          file => qq{; filename="file" \r\nContent-Type: application/octet-stream} },
        { name => 'iOS', preamble => "\r\n", order => 'signature policy file' },
        { name => 'JavaScript', file => '; filename="blob"' },
        { name => 'an epilogue', ending => "\r\nwith text\r\n" },
        { name => 'bytes like a delimiter', bytes => "\r\n--Xq7boundar\r\n-\r\r\n--Xq7boundarY--\r\n\r" },
        { name => 'zeros at the end of the last block', bytes => "a\0\0" },
    );
};

subtest 'fields in any order' => sub {
    my @orders = ( 'file policy signature', 'policy file signature', 'signature file note policy',
        'note policy signature file', 'policy signature file note' );

    each_block( map { ( { name => $_, order => $_ }, { name => "$_, lengths", order => $_, lengths => 1 } ) } @orders );
};

subtest 'transports and sizes' => sub {
    my @cases;

    for my $transport (qw(plain chunked h2 tls)) {
        push @cases, map { { name => "$transport, $_ bytes", $transport => 1, size => $_ } }
          0, 1, 128 * KiB, 256 * KiB - 1, 256 * KiB + 1;
    }

    each_block( @cases,
        { name => 'chunked, with lengths', chunked => 1, lengths => 1 },
        { name => 'HTTP/2 with no length', chunked => 1, h2 => 1 } );
};

subtest 'large blocks among small ones' => sub {
    each_block(
        { name => '5 MiB',               size => 5 * MiB },
        { name => 'one byte',            size => 1 },
        { name => '9 MiB, streamed',     size => 9 * MiB },
        { name => '8 MiB, from memory',  size => 8 * MiB, order => 'file policy signature' },
    );
};

subtest 'blocks of a size that the store can copy' => sub {
    each_block( map { { name => "block $_", size => 5 * MiB } } 0, 1 );
};

subtest 'slow clients' => sub {
    my $up = upyun( $node, blocks => [ 'first', 'second' ] );
    $up->init;

    my %request = multipart( $up->block_form(0) );
    my ( $client, $rest ) = begin( length $request{body}, %request );
    $client->send($_) for split //, $rest;
    is $client->response->status, 200, 'a byte at a time';

    %request = multipart( $up->block_form(1) );
    $client->start( POST => '/demo/', length => length $request{body},
        headers => { $request{headers}->%*, Expect => '100-continue' } );
    is $client->reply->status, 100, '100 Continue, on the same connection';
    $client->send( $request{body} );
    is $client->response->status, 200, 'the body after it';

    $up->merge;
    is store->get( $up->object ), 'firstsecond', 'the object';
};

subtest 'ten blocks stream at once' => sub {
    my $up = upyun( $node, bytes => data( 5000 * KiB ), size => 500 * KiB );
    $up->init;
    $proxy->forget;

    my @requests = map { [ begin( 1000, multipart( $up->block_form($_) ) ) ] } 0 .. 9;

    ok wait_until( sub { 10 == grep { $_->received > 100 * KiB } $proxy->calls('PutObject')->@* }, 'ten writes' ),
      'the store has bytes of each before any has ended';

    $_->[0]->send( $_->[1] ) for @requests;
    is_deeply [ map { $_->[0]->response->status } @requests ], [ (200) x 10 ], 'all are taken';
    is $up->merge->status, 200, 'merge';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
};

# The iOS SDK resumes by sending every block, and merges once the status allows.
subtest 'blocks that the merge overtakes' => sub {
    my $up = upyun($node)->fill;
    my ( $same, $other ) = map { [ begin( 1000, multipart($_) ) ] } $up->block_form(0),
      $up->block_form( 1, bytes => 'x' x ( 100 * KiB ) );

    wait_until { sql_value('SELECT count(*) FROM upload.leases WHERE part IS NOT NULL') == 2 } 'both to begin';
    is $up->merge->status, 200, 'merge';
    $_->[0]->send( $_->[1] ) for $same, $other;

    is_deeply $same->[0]->response->json->{status}, [ 1, 1, 1 ], 'a repeated block is taken';
    is_error $other->[0]->response, 40900, 'one with other bytes is not';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
};

subtest 'nothing unsigned reaches the store' => sub {
    my $up = upyun($node);
    $up->init;
    $up->{secret} = 'a guess';
    $proxy->forget;

    for my $order ( [qw(policy signature file)], [qw(file policy signature)], [qw(policy file signature)] ) {
        is_error $up->post( multipart( reorder( $up->block_form(0), @$order ) ) ), 40101, "@$order";
    }

    my $smuggled = "POST /demo/ HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n";
    my ( $client, $rest ) = begin( length $smuggled, multipart( $up->block_form(0), ending => $smuggled ) );

    is_error $client->response, 40101, 'refused while its body is still coming';
    $client->send($rest);
    $client->half_close;
    is $client->response, undef, 'the rest is not a request';

    is_deeply $proxy->calls('PutObject'), [], 'the store has seen nothing';
};

subtest 'broken forms' => sub {
    my $up = upyun($node);
    $up->init;

    my $form    = $up->block_form(0);
    my %request = multipart($form);

    is_error $up->post( %request, body => substr $request{body}, 0, $_ ), 40001, "cut at $_" for 50, 1000, -6;
    is_error $up->post( %request, headers => { 'Content-Type' => 'multipart/form-data' } ), 40001, 'no boundary';
    is_error $up->post( multipart( [ @$form, file   => 'more' ] ) ), 40001, 'two files';
    is_error $up->post( multipart( [ @$form, policy => 'more' ] ) ), 40001, 'a second policy after the file';
    is_error $up->post( multipart( $form, file => "\r\nContent-Length: $_" ) ), 40001, "a declared length of $_"
      for 100 * KiB - 1, 100 * KiB + 1;
    is_error $up->post( multipart( [ note => 'x' x 70_000, @$form ] ) ), 41300, 'a huge field before the file';
    is_error $up->post( multipart( [ @$form, note => 'x' x 70_000 ] ) ), 41300, 'a huge field after it';

    my ($client) = begin( 10, %request );
    wait_until { sql_value('SELECT count(*) FROM upload.leases WHERE part IS NOT NULL') } 'the block to begin';
    $client->close;
    wait_until { !sql_value('SELECT count(*) FROM upload.leases WHERE part IS NOT NULL') } 'its lock to go';

    is_deeply $up->init->json->{status}, [ 0, 0, 0 ], 'none of those counted';
};

subtest 'the caps on memory' => sub {
    my $up = upyun( $node, blocks => [ data( 8 * MiB + 1 ), 'small' ] );
    $up->init;

    my $unsigned_first = sub ($index) { multipart( reorder( $up->block_form($index), qw(file policy signature) ) ) };

    is_error $up->post( $unsigned_first->(0) ), 41300, 'over 8 MiB before the signature';
    is_error $up->post( multipart( $up->block_form(0) ), chunked => 1 ), 41300, 'over 8 MiB with no length';

    my %hog  = multipart( [ file => 'x' x ( 8 * MiB ) ] );
    my @hogs = map { ( begin( 100, %hog ) )[0] } 1 .. 4;

    # Until the worker has read them all, a probe could take the room of one.
    wait_until { unread( $node->port ) == 0 } 'the worker to read 32 MiB';

    my $busy = $up->post( $unsigned_first->(1) );
    is_error $busy, 50300, 'with 32 MiB waiting, no more unsigned data';
    ok $busy->header('Retry-After'), 'Retry-After';

    is $up->post( multipart( $up->block_form(1) ), chunked => 1 )->status, 200, 'a signed block still has room';
    is $up->block(0)->status, 200, 'and one that streams needs none';

    $_->close for @hogs;
    ok wait_until( sub { $up->post( $unsigned_first->(1) )->status == 200 }, 'room' ), 'the room comes back';
};

# Bytes that are on their way to or from a port on this machine.
sub unread ($port) {
    my $sum = 0;
    my $hex = sprintf ':%04X ', $port;

    for my $line ( grep { index( $_, $hex ) >= 0 } split /\n/, read_file('/proc/net/tcp') ) {
        $sum += hex for split /:/, ( split ' ', $line )[4];
    }
    return $sum;
}

subtest 'small blocks, on two nodes in turn' => sub {
    my @nodes = ( node(%config), node(%config) );
    my $up    = upyun( $nodes[0], bytes => data( 12 * MiB ) );
    my @counts;

    $up->init;

    for my $index ( keys $up->{blocks}->@* ) {
        $up->{node} = $nodes[ $index % 2 ];
        push @counts, scalar grep { $_ } $up->block($index)->json->{status}->@*;
    }

    is_deeply \@counts, [ 1 .. 123 ], 'each block adds to the status';
    is $up->merge->status, 200, 'merge';
    is_bytes store->get( $up->object ), $up->{bytes}, 'the object';
};

done_testing;
