package Test::Upload::Config;

# Writes a node's nginx.conf around the snippets that the test gives.

use v5.36;

use Test::Upload::Database;
use Test::Upload::Store;
use Test::Upload::Util qw(certificate run setting);

# What "nginx -V" says.
sub nginx_build () { return state $build = run( setting('TEST_NGINX_BINARY'), '-V' )->{err} }

sub _listeners ($node) {
    my ( $cert, $key ) = certificate;
    my $version = sprintf '%03d%03d%03d', nginx_build =~ m{/(\d+)\.(\d+)\.(\d+)};
    my ( $flag, $directive ) = $version >= 1_025_001 ? ( '', 'http2 on;' ) : ( ' http2', '' );

    $directive .= " listen 127.0.0.1:$node->{tls_port} quic reuseport;" if $node->{h3};

    return <<~"END";
        listen 127.0.0.1:$node->{port};
        listen 127.0.0.1:$node->{h2_port}$flag;
        listen 127.0.0.1:$node->{tls_port} ssl$flag;
        ssl_certificate $cert;
        ssl_certificate_key $key;
        ssl_protocols TLSv1.2 TLSv1.3;
        $directive
        END
}

sub _database ($node) {
    my $database = $node->{database} // Test::Upload::Database->shared;
    return sprintf 'upload_database "%s" %s;', ref $database ? $database->uri : $database,
      $node->{database_options} // '';
}

sub _storage ($node) {
    my $store   = Test::Upload::Store->shared;
    my $route   = $node->{store} // $store;
    my $cert    = $route->can('certificate_file') && $route->certificate_file;
    my %options = (
        host        => ( $cert ? 'localhost:' : '127.0.0.1:' ) . $route->port,
        credentials => $store->credentials_file,
        $cert ? ( ssl_trusted_certificate => $cert ) : (),
        ( $node->{storage_options} // '' ) =~ /(\w+)=(\S*)/g
    );

    return sprintf 'upload_storage main %s://s3/%s/%s %s;', $cert ? 'https' : 'http',
      $store->bucket, $store->prefix,
      join ' ', map { "$_=$options{$_}" } grep { $options{$_} ne '' } sort keys %options;
}

sub _upstream ($node) {
    my $port = ( $node->{store} // Test::Upload::Store->shared )->port;
    return "upstream s3 { server 127.0.0.1:$port; keepalive 16; }";
}

# The module's http-level directives, but for those that the test has written.
sub _module ($node) {
    return '' if $node->{bare};

    my $own = $node->{http};
    return join "\n",
      $own =~ /\bupstream\s+s3\b/         ? () : _upstream($node),
      $own =~ /\bupload_database\b/       ? () : _database($node),
      $own =~ /\bupload_storage\s+main\b/ ? () : _storage($node),
      $own =~ /\bupload_keys\b/           ? () : 'upload_keys ' . $node->keys_file . ';';
}

sub text ($node) {
    my $module = setting('TEST_MODULE');
    my $load   = $module ? qq{load_module "$module";} : '';
    my $user   = $> == 0 ? 'user root;'               : '';
    my $temp   = join ' ', map { "${_}_temp_path ${_}_temp;" }
      grep { nginx_build !~ /--without-http_${_}_module/ } qw(client_body proxy fastcgi uwsgi scgi);

    return <<~"END";
        $load
        $user
        daemon off;
        pid nginx.pid;
        error_log error.log $node->{log_level};
        worker_processes $node->{workers};
        $node->{main}
        events { worker_connections 1000; }
        http {
        $temp
        access_log access.log;
        ${\ _module($node) }
        $node->{http}
        server {
        ${\ _listeners($node) }
        $node->{server}
        }
        }
        END
}

1;
