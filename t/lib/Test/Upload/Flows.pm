package Test::Upload::Flows;

# A whole upload in each protocol.  A flow takes a node and some bytes, and
# returns what the gateway then serves, or dies.

use v5.36;

use Exporter qw(import);
use Test::Upload;
use Test::Upload::Figshare ();
use Test::Upload::S3       qw(s3);
use Test::Upload::Scdi     qw(SCDI scdi);
use Test::Upload::Tus      qw(TUS metadata tus tus_create tus_patch);
use Test::Upload::Upyun    qw(upyun);

our @EXPORT = qw(ALL_APIS flows);

use constant ALL_APIS => SCDI . TUS . <<~'END';
    location /     { upload_api s3; }
    location /u/   { upload_api upyun; }
    location /v2/  { rewrite ^ /f$uri last; }
    location /f/   { upload_api figshare; upload_part_size 40k; }
    END

sub _halves ($bytes) {
    my $half = length($bytes) >> 1;
    return ( substr( $bytes, 0, $half ), substr $bytes, $half );
}

sub _good ($reply) {
    die 'status ', $reply->status, "\n" if $reply->status >= 300;
    return $reply;
}

sub _figshare ( $node, $bytes ) {
    my $call = sub ( $method, $url ) { _good( Test::Upload::Figshare::v2( $node, $method, $url ) ) };
    my $file = Test::Upload::Figshare::new_file(
        $node, Test::Upload::Figshare::new_article($node),
        size => length $bytes,
        md5  => md5_hex($bytes)
    );

    Test::Upload::Figshare::put_parts( $node, $call->( GET => $file )->json->{upload_url}, $bytes );
    $call->( POST => $file );

    my $served = $call->( GET => $call->( GET => $file )->json->{download_url} )->body;
    $call->( DELETE => $file );
    return $served;
}

sub _scdi ( $node, $bytes ) {
    my ( $alice, $name ) = ( scdi($node), md5_hex($bytes) );

    $alice->stage( $name, _halves($bytes) );
    _good( $alice->complete($name) );
    _good( $alice->call( GET => '', 'list' ) );
    return _good( $alice->get($name) )->body;
}

sub _upyun ( $node, $bytes ) {
    my $name = md5_hex($bytes);

    _good( upyun( $node, bucket => 'u/docs', path => "/$name", blocks => [ _halves($bytes) ] )->fill->merge );
    return _good( scdi($node)->get($name) )->body;
}

sub _s3 ( $node, $bytes ) {
    my ( $alice, $name ) = ( s3($node), md5_hex($bytes) );
    my $upload = $alice->create( $name, 'x-amz-meta-colour' => 'green' );

    _good( $upload->part( 1, 'replaced' ) );
    _good( $upload->part( 1, $bytes, payload => 'signed-chunks', trailer => 'sha1' ) );
    _good( $upload->parts );
    _good( $upload->complete( [ 1 => $bytes ] ) );
    _good( $alice->put( "$name.small", 'small' ) );
    _good( $alice->list( 'list-type' => 2, prefix => $name ) );
    _good( $alice->create("$name.aborted")->abort );
    return _good( $alice->get($name) )->body;
}

sub _tus ( $node, $bytes ) {
    my ( $first, $second ) = _halves($bytes);
    my $url = tus_create( $node, length $bytes, metadata( filename => 'a.bin', md5 => md5_hex($bytes) ) );

    _good( tus_patch( $node, $url, 0, $first ) );
    _good( tus( $node, HEAD => $url ) );
    _good( tus_patch( $node, $url, length $first, $second ) );
    return _good( tus( $node, GET => $url ) )->body;
}

sub flows () {
    return ( figshare => \&_figshare, scdi => \&_scdi, upyun => \&_upyun, s3 => \&_s3, tus => \&_tus );
}

1;
