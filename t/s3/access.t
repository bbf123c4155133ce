use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $node = node(
    server => S3 . 'location /api/v1/ { upload_api scdi; }',
    keys   => join '',
    map { "$_->[0] " . secret( $_->[0] ) . " $_->[1]\n" } [ alice => '*' ], [ bob => 'bob,bob-*' ],
    [ carol => 'photos' ], [ kiosk => 'photos apis=tus' ],
);

my $alice = s3($node);
my $bob   = s3( $node, id => 'bob', bucket => 'bob' );

$alice->put( 'secret', 'hidden bytes' );
$bob->put( 'mine', 'own bytes' );

my $theirs = $alice->create('secret');
my $own    = $bob->create('secret');
$theirs->part( 1, 'hidden part' );

my %id    = ( uploadId => $theirs->{upload} );
my @calls = (
    [ GET    => 'secret' ],
    [ HEAD   => 'secret' ],
    [ PUT    => 'secret', body => 'x' ],
    [ DELETE => 'secret' ],
    [ POST   => 'secret', query => { uploads => '' } ],
    [ PUT    => 'secret', query => { %id, partNumber => 1 }, body => 'x' ],
    [ GET    => 'secret', query => \%id ],
    [ POST   => 'secret', query => \%id, body => part_list( [ 1, md5_hex('hidden part') ] ) ],
    [ DELETE => 'secret', query => \%id ],
    ( map { [ $_ => undef ] } qw(GET HEAD PUT DELETE) ),
    ( map { [ GET => undef, query => $_ ] } { 'list-type' => 2 }, { uploads => '' }, { location => '' } ),
    [ POST => undef, query => { delete => '' }, body => '<Delete><Object><Key>secret</Key></Object></Delete>' ],
);

for my $case ( [], [ virtual => 1 ], [ auth => 'v2-url' ], [ id => 'kiosk' ], [ bucket => 'bobby' ] ) {
    my $client = $bob->with( bucket => 'photos', @$case );
    is_deeply [ map { $client->call(@$_)->status } @calls ], [ (403) x @calls ], "every call is denied (@$case)";
}

is verdict( $bob->call( GET => undef, id => 'kiosk', path => '/' ) ), '403 AccessDenied', 'a key of another protocol lists nothing';
is_deeply [ $bob->call( GET => undef, path => '/' )->xml('Name') ], ['bob'], 'a key lists its own buckets';

# Each is signed as the gateway reads it, so only the authorisation can refuse it.
my @spellings = qw(
  /bob/../photos/secret     /bob/%2E%2E/photos/secret  /bob%2F..%2Fphotos/secret
  /bob/..%2Fphotos/secret   //photos/secret            /./photos/secret
  /%70hotos/secret          /photos%2Fsecret           /bob-/../photos/secret
  /bob//../photos/secret    /PHOTOS/secret             /bob/../.staging/secret
  /.staging/secret          /bob%5C..%5Cphotos/secret  /photos//secret
);

for my $spelling (@spellings) {
    my $path = $spelling =~ s/%(..)/chr hex $1/ger;
    my @seen;

    for my $call ( grep { defined $_->[1] } @calls ) {
        my $r = $bob->prepare( @$call, path => $path );
        my $reply = $bob->submit( { %$r, target => $r->{target} =~ s/^[^?]*/$spelling/r } );

        # deleting what is not in one's own bucket succeeds
        next if $reply->status == 204 && $r->{target} !~ /uploadId/;
        push @seen, "$r->{method} " . verdict($reply) if $reply->status < 400 || verdict($reply) =~ /Signature|^5/;
    }

    my $copy = $own->part( 1, '', headers => { 'x-amz-copy-source' => $spelling } );
    push @seen, 'copy ' . verdict($copy) if $copy->status !~ /^4/;

    is "@seen", '', $spelling;
}

is verdict( $own->part( 1, '', headers => { 'x-amz-copy-source' => 'photos/secret' } ) ), '403 AccessDenied', 'a plain copy';
is verdict( $own->part( 1, '', headers => { 'x-amz-copy-source' => 'bob/mine' } ) ),      200,                'but one of its own';

my $borrowed = $own->with( upload => $theirs->{upload} );
is verdict($_), '404 NoSuchUpload', "another's UploadId under one's own bucket"
  for $borrowed->part( 1, 'x' ), $borrowed->parts, $borrowed->abort, $borrowed->complete( [ 1 => 'hidden part' ] );

is_deeply [ $bob->list( prefix => $_ )->xml('Key') ], [], "the prefix $_" for '../photos/', '/', '%';
is_deeply [ $bob->list( uploads => '' )->xml('UploadId') ], [ $own->{upload} ], 'only its own uploads are listed';

$bob->call( POST => undef, query => { delete => '' }, body => '<Delete><Object><Key>../photos/secret</Key></Object></Delete>' );
$own->abort;

is $alice->get('secret')->body, 'hidden bytes', 'the object is as it was';
is verdict( $theirs->with( id => 'carol' )->complete( [ 1 => 'hidden part' ] ) ), 200,
  'and so is the upload, which keys of the same bucket share';

is $node->request( GET => '/api/v1/carol/photos/secret', headers => { APIKEY => secret('carol') } )->body,
  'hidden part', 'as do other protocols';

is_tidy 'nothing is left over';
is_deeply store->list(''), [qw(bob/mine photos/secret)], 'nothing else was written';

done_testing;
