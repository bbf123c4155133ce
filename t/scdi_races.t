# Publishing, deleting and reading one name at the same time, on two nodes.

use v5.36;

use Test::Upload;
use Test::Upload::Scdi;

my $proxy = store_proxy;
my @nodes = ( node( server => SCDI, store => $proxy ), node( server => SCDI ) );
my ( $slow, $fast ) = map { scdi($_) } @nodes;

sub waits_for_the_name ($kind) {
    return wait_until {
        sql_value( 'SELECT count(*) FROM upload.jobs WHERE kind = $1 AND name_lock IS NULL AND run_at > created_at', $kind )
    } "a $kind job to meet the lock";
}

subtest 'a publication during a slow deletion' => sub {
    $fast->put( a => 'older' );

    my $stall  = $proxy->on( DeleteObject => stall => 'end', target => qr{/docs/a$} );
    $nodes[1]->stop;
    my $delete = background { $slow->call( DELETE => 'a' )->status };
    $stall->wait;
    $nodes[1]->start;

    is outcome( $fast->get('a') ), '404 ObjectNotFound', 'the object is gone at once';

    my $put = background { $fast->put( a => 'newer' )->status };
    waits_for_the_name('finish');
    $stall->release;

    is_deeply [ $delete->result, $put->result ], [ 200, 200 ], 'both succeed';
    is_tidy 'the jobs end';
    is $fast->get('a')->body, 'newer', 'the deletion does not take the newer object';
};

subtest 'a deletion during a slow publication' => sub {
    $fast->put( b => 'older' );

    my $stall = $proxy->on( CompleteMultipartUpload => stall => 'reply' );
    $nodes[1]->stop;
    my $put = background { $slow->put( b => 'newer' )->status };
    $stall->wait;
    $nodes[1]->start;

    is $fast->call( DELETE => 'b' )->status, 200, 'is answered';
    $stall->release;

    is $put->result, 200, 'and so is the publication';
    is_tidy 'the jobs end';
    is $fast->get('b')->body, 'newer', 'the newer object stays';
};

# In both cases the older upload's job runs again after the newer one has ended.
for my $fault ( [ 'an outage', answer => [ 500, '' ] ], [ 'a crash', stall => 'head' ] ) {
    my ( $what, @rule ) = @$fault;

    subtest "an upload whose completion met $what" => sub {
        $fast->stage( d => qw(old er) );
        $nodes[1]->stop;

        my $rule = $proxy->on( GetObject => @rule, times => 'all' );
        my $c    = $nodes[0]->connect->start( POST => $slow->path( d => 'complete' ), length => 0, headers => $slow->headers );

        $rule[0] eq 'stall' ? $rule->wait : is $c->response->status, 503, 'fails';
        $nodes[0]->kill;

        sql(q{UPDATE upload.jobs SET run_at = 'infinity' WHERE kind = 'finish'});
        $nodes[1]->start;
        is $fast->put( d => 'newer' )->status, 200, 'is followed by another';

        sql(q{UPDATE upload.jobs SET run_at = now() WHERE kind = 'finish'});
        sql(q{UPDATE upload.leases SET expires_at = now()});
        wait_until { !sql_value(q{SELECT count(*) FROM upload.jobs WHERE kind = 'finish'}) } 'its job to end';
        is $fast->get('d')->body, 'newer', 'which it does not replace by itself';

        is outcome( $fast->complete('d') ) . ' ' . $fast->get('d')->body, '200 older', 'but only when asked again';

        $rule->release;
        $nodes[0]->start;
    };
}

subtest 'all at once' => sub {
    my $round = sub ($n) {
        my $client = $n % 2 ? $slow : $fast;

        return 'put ' . outcome( $client->put( c => data( 5000 + $n % 2, $n ) ) ) if $n % 5 < 2;
        return 'delete ' . outcome( $client->call( DELETE => 'c' ) )             if $n % 5 == 2;

        my $reply = $client->get('c');
        return 'get ' . outcome($reply) if $reply->status != 200;
        return $reply->header('ETag') eq '"' . md5_hex( $reply->body ) . '"' ? 'get 200' : 'a mixture';
    };

    my %seen = map { $_ => 1 } parallel( 6, $round, 1 .. 100 );
    ok delete $seen{$_}, "some end as $_" for 'put 200', 'delete 200';
    delete @seen{ 'get 200', 'get 404 ObjectNotFound', 'get 503 ServiceUnavailable', 'delete 404 ObjectNotFound' };
    is_deeply \%seen, {}, 'nothing else is seen';

    is_tidy 'the jobs end';

    my ( $stored, $meta ) = ( store->get('docs/c'), $fast->call( GET => c => 'metadata' )->json );
    is $meta->{md5}, defined $stored ? md5_hex($stored) : undef, 'the record and the store agree';
};

done_testing;
