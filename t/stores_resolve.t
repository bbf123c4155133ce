# A store's changing address is followed, where nginx can do that.

use v5.36;

use IO::Socket::INET;

use Test::Upload;
use Test::Upload::Metrics;
use Test::Upload::Scdi;

my $dns = IO::Socket::INET->new( LocalAddr => '127.0.0.1', Proto => 'udp' ) or die "no socket: $!\n";

# The store listens on 127.0.0.1 alone.
sub move_to ($last_byte) { return write_file( address => $last_byte ) }

move_to 2;

my $name_server = background {
    while ( my $peer = $dns->recv( my $query, 512 ) ) {
        $dns->send( pack( 'a2 n5 a* n3 N n C4', $query, 0x8180, 1, 1, 0, 0, substr( $query, 12 ),
            0xc00c, 1, 1, 1, 4, 127, 0, 0, read_file('address') ), 0, $peer );
    }
};

my %options = ( server => SCDI . STATUS, http => <<~"END" );
    upstream s3 {
        zone s3 64k;
        resolver 127.0.0.1:${\ $dns->sockport } ipv6=off valid=1s;
        server s3.test:${\ store_proxy->port } resolve;
    }
    END

if ( config_error(%options) =~ /"resolver" directive is not allowed here/ ) {
    like Test::Upload::Config::nginx_build, qr{/1\.(?:2[2-6]\.|27\.[012]\b)}, 'only nginx before 1.27.3 cannot';
}
else {
    my $node = node( %options, storage_options => 'host=127.0.0.1:' . store->port );

    my $reaches = sub ( $status, $name ) {
        return ok wait_until( sub { $node->request( GET => '/health' )->status == $status }, $name ), $name;
    };

    $reaches->( 503, 'an address where the store is not' );

    move_to 1;
    $reaches->( 200, 'the new one, without a reload' );

    scdi($node)->put( 'moved', 'abc' );
    is store->get('docs/moved'), 'abc', 'takes an upload';
    is_tidy 'and its jobs';

    move_to 2;
    $reaches->( 503, 'and is left when the name moves on' );
}

$name_server->cancel;

done_testing;
