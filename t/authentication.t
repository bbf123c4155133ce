# The configuration of docs/authentication.md, with an application behind it.

use v5.36;

use FindBin qw($Bin);

use Test::Upload;
use Test::Upload::Figshare qw(is_refused put_parts stored);
use Test::Upload::Tus      qw(tus tus_offset tus_patch tus_post);

my %users = (
    carol => { 'X-Upload-Bucket' => 'user-carol', 'X-Upload-Max-Size' => '3m' },
    dave  => { 'X-Upload-Bucket' => 'user-dave' },
    blank => {},
    any   => { 'X-Upload-Bucket' => '*' },
);

my $app = receiver(
    before => sub ($call) {
        my ($user) = ( $call->header('Cookie') // '' ) =~ /session=(\w+)/;
        return !$user ? [401] : $users{$user} ? [ 200, '', $users{$user} ] : [403];
    }
);

my ( $http, $server ) = read_file("$Bin/../docs/authentication.md") =~ /^```nginx\n(.*?)^server \{\n\s*listen \d+;(.*?)^\}/ms;
my $node = node( http => $http, server => $server =~ s/:3000/:${\ $app->port }/r );

my $origin = 'https://app.example.org';
my $file   = data( 2 * MiB );

sub login ($user) { return ( Origin => $origin, $user ? ( Cookie => "session=$user" ) : () ) }

sub figshare ( $user, $size, %headers ) {
    return $node->request( POST => '/upload', headers => { login($user), %headers }, json => { name => 'f', size => $size } );
}

sub tus_new ( $user, $size, %options ) { return tus_post( $node, $size, Authorization => undef, login($user), %options ) }

sub scdi ( $user, $method, $path, $body = undef, %options ) {
    return $node->request( $method, "/api/v1/me/$path", %options,
        body => $body, headers => { login($user), 'Content-MD5' => md5_hex( $body // '' ) } );
}

my %create = (
    Figshare => \&figshare,
    tus      => \&tus_new,
    SCDI     => sub ( $user, $size ) { scdi( $user, PUT => 'user-carol/sized', 'x' x $size ) },
);

for my $protocol ( sort keys %create ) {
    my $create = $create{$protocol};

    for ( [ undef, 401 ], [ mallory => 403 ] ) {
        my $reply = $create->( $_->[0], 1 );

        is join( ' ', $reply->status, $reply->header('Access-Control-Allow-Origin'), keys $reply->json->%* ),
          "$_->[1] $origin message", "$protocol: a page can read the $_->[1]";
    }

    is $create->( carol => 3 * MiB + 1 )->header('X-Upload-Error'), 'too_large', "$protocol: the user's limit";
    is $create->( $_, 1 )->header('X-Upload-Error'), 'bad_bucket', "$protocol: the application names bucket $_" for qw(blank any);
}

is_refused figshare( blank => 1, 'X-Upload-Bucket' => 'mine' ), 400, 'bad_bucket', 'a client cannot name one itself';

# No request so far has had to wait for the migration.
wait_until { sql_value(q{SELECT to_regclass('upload.uploads')}) } 'the schema';
is sql_value('SELECT count(*) FROM upload.uploads'), 0, 'nothing was created';

my $client = $node->connect;
$client->start( PUT => '/api/v1/me/user-carol/x', length => 2 * MiB, headers => { Expect => '100-continue' } );
is $client->reply->status, 401, 'a refusal comes in place of 100 Continue';

my $figshare = figshare( carol => 2 * MiB )->header('Location');
my $tus      = tus_new( dave => 2 * MiB )->header('Location');
my $deferred = tus_new( carol => undef )->header('Location');

$app->forget;

for my $url ( '/upload', "$figshare/1", '/files/', $tus, '/api/v1/me/user-carol/x' ) {
    my $reply = $node->request( OPTIONS => $url, headers => { login(undef), 'Access-Control-Request-Method' => 'PUT' } );

    is join( ' ', $reply->status, map { $reply->header("Access-Control-Allow-$_") } qw(Origin Credentials) ),
      "204 $origin true", 'a preflight needs no login';
}

is_bytes stored( $node, put_parts( $node, $figshare, $file ) ), $file, "nor do Figshare's parts";
is tus_patch( $node, $tus, 0, $file, h2 => 1 )->status,      204,     "nor tus's";
is tus_offset( $node, $tus ),                                2 * MiB, 'nor its HEAD';
is tus_patch( $node, $deferred, 0, $file x 2 )->status,      413,     'the limit of the creation holds for them';
is tus( $node, DELETE => $deferred )->status,                204,     'a token can abort';
is scalar $app->calls->@*,                                   0,       'the application was not asked';

is_deeply [ map { s{/.*}{}r } grep { !/^\./ } store->list('')->@* ], [qw(user-carol user-dave)], "each user's bucket";

my ($token) = $figshare =~ /(\w+)$/;

is $node->request(@$_)->status, 401, "@$_[0, 1] needs a login" =~ s/$token/TOKEN/r
  for [ GET => '/v2/account/articles' ], [ GET => "/upload/$token/../../v2/account" ], [ POST => "/upload?/upload/$token" ];

is tus( $node, GET => $tus )->status, 401, 'and so does a download';
is_bytes tus( $node, GET => $tus, login('dave') )->body, $file, 'which works with one';

is tus_new( carol => 2 * MiB, body => $file, 'Content-Type' => 'application/offset+octet-stream' )->header('Upload-Offset'),
  2 * MiB, 'a creation with its data';

for my $h2 ( 0, 1 ) {
    is scdi( carol => PUT => "user-carol/big-$h2", $file, h2 => $h2 )->status, 200, 'SCDI takes a body after the login';
    is_bytes store->get("user-carol/big-$h2"), $file, 'and stores it';
}

is scdi( dave => $_ => 'user-carol/big-0' )->status, 403, "another user's $_" for qw(GET PUT DELETE);
is_deeply [ map { $_->received } grep { $_->received } $app->calls->@* ], [], 'no body reaches the application';

my $article = $node->request( POST => '/v2/account/articles', headers => { login('carol') }, json => { title => 'Mine' } );

is_deeply [ map { $node->request( GET => $article->header('Location'), headers => { login($_) } )->status } qw(carol dave) ],
  [ 200, 404 ], "an article is its bucket's";

done_testing;
