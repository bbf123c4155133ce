# The store's upstream block: TLS, failover, and sharing it with proxy_pass.

use v5.36;

use Test::Upload;
use Test::Upload::Figshare;

my $server = 'location / { upload_api figshare; }';
my $bytes  = data( 300 * KiB );

sub upload ($node) {
    my $url = create( $node, size => length $bytes );
    return ( put_part( $node, $url, 1, $bytes ), $url );
}

sub arrives ( $node, $name ) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    return is_bytes stored( $node, ( upload($node) )[1] ), $bytes, $name;
}

subtest 'TLS, on one kept-alive connection' => sub {
    my $proxy = store_proxy( tls => 1 );
    my $node  = node( server => $server, store => $proxy );

    arrives $node, "upload $_" for 1 .. 3;

    my %connections = map { $_->{connection} => 1 } $proxy->calls('PutObject')->@*;
    is scalar keys %connections, 1, 'one connection';
};

for my $case (
    [ 'for another name', 'other.example', '' ],
    [ 'not trusted',      1,               'ssl_trusted_certificate=' ],
  )
{
    my ( $what, $name, $options ) = @$case;

    subtest "a certificate that is $what" => sub {
        my $proxy = store_proxy( tls => $name );
        my $node  = node( server => $server, store => $proxy, storage_options => $options );

        is_refused( ( upload($node) )[0], 503, 'store_unavailable', 'refused' );
        is_deeply $proxy->calls, [], 'nothing is sent';
        like $node->log, qr/certificate is $what/, 'the log says why';
        $node->stop;
    };
}

subtest 'a server that is down is passed over' => sub {
    my $proxy = store_proxy;
    my $node  = node(
        server => $server,
        store  => $proxy,
        http   => sprintf 'upstream s3 { server 127.0.0.1:%d max_fails=0; server 127.0.0.1:%d; }',
        free_port, $proxy->port
    );

    arrives $node, "upload $_" for 1 .. 2;
};

subtest 'proxy_pass takes turns with the module on a TLS connection' => sub {
    my $node = node(
        store  => store_proxy( tls => 1 ),
        server => $server . <<~'END'
            location /raw/ { proxy_pass https://s3/; proxy_http_version 1.1; proxy_set_header Connection ""; }
            END
    );

    my $unsigned = http( GET => "$ENV{STORE_URL}/" . store->bucket )->status;

    for ( 1 .. 3 ) {
        is $node->request( GET => '/raw/' . store->bucket )->status, $unsigned, 'the store answers proxy_pass';
        arrives $node, 'and the module';
    }
};

subtest 'a store that is slow to refuse a condition' => sub {
    my $proxy = store_proxy(
        screen => sub ($call) {
            return if !$call->header('If-None-Match');
            sleep 2;
            return [ 501, '<Error><Code>NotImplemented</Code></Error>' ];
        }
    );

    arrives node( server => $server, store => $proxy ), 'costs the client nothing';
    is_deeply [ map { $_->status } $proxy->calls('PutObject')->@* ], [ 501, 200 ], 'the write is made without it';
};

done_testing;
