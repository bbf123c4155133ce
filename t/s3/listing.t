use v5.36;

use List::Util qw(uniq);

use Test::Upload;
use Test::Upload::S3;

my $s3   = s3( node( server => S3 ) );
my @keys = ( qw(a a/1 a/2 a/b/1 a0 b/1 b/2 c%_ cxy z), 'é f+g' );

$s3->put( $_, $_ ) for @keys;

# What S3 lists: keys, and common prefixes in their place.
sub expected ( $prefix, $delimiter, @names ) {
    my @under = grep { index( $_, $prefix ) == 0 } sort @names;
    return @under if !length $delimiter;
    return uniq map { s/^(\Q$prefix\E.*?\Q$delimiter\E).*/$1/sr } @under;
}

sub entries ($page) {
    my @names = sort $page->xml('Key'), map { s/<[^>]*>//gr } $page->xml('CommonPrefixes');
    return @names;
}

# Follows the pages; %$next maps each marker to the element that gives it.
sub walk ( $next, %query ) {
    my @pages;

    while ( @pages < 100 ) {
        push @pages, $s3->list(%query);
        last if $pages[-1]->xml('IsTruncated') ne 'true';
        $query{$_} = $pages[-1]->xml( $next->{$_} ) for keys %$next;
    }
    return @pages;
}

for my $case ( [ '', '' ], [ '', '/' ], [ 'a/', '/' ], [ 'a', '/' ], [ 'c%', '' ], [ '', '/1' ], [ 'none', '/' ] ) {
    for my $size ( 1, 3, 1000 ) {
        my %query = ( prefix => $case->[0], delimiter => $case->[1], 'max-keys' => $size );
        my @want  = expected( @$case, @keys );

        is_deeply [ map { entries($_) } walk( { marker => 'NextMarker' }, %query ) ], \@want, "V1: '$case->[0]' by '$case->[1]', $size a page";
        is_deeply [ map { entries($_) } walk( { 'continuation-token' => 'NextContinuationToken' }, %query, 'list-type' => 2 ) ], \@want, 'V2';
    }
}

my $page = $s3->list( 'list-type' => 2, 'start-after' => 'z', 'encoding-type' => 'url' );
is_deeply [ map { $page->xml($_) } qw(Key KeyCount Size ETag EncodingType StartAfter) ],
  [ '%C3%A9%20f%2Bg', 1, 6, '"' . md5_hex( $keys[-1] ) . '"', 'url', 'z' ], 'an encoded entry';

$page = $s3->list( 'max-keys' => 0 );
is_deeply [ $page->xml('Key'), $page->xml('IsTruncated') ], ['false'], 'a page of none';
is $s3->list( 'max-keys' => 5000 )->xml('MaxKeys'), 1000, 'a page has at most 1,000';

is verdict( $s3->list(@$_) ), '400 InvalidArgument', "a bad $_->[0]"
  for [ 'max-keys' => -1 ], [ 'list-type' => 3 ], [ 'encoding-type' => 'hex' ], [ prefix => "\xff" ], [ marker => "\0" ],
  [ 'continuation-token' => '!', 'list-type' => 2 ];

subtest 'unfinished uploads' => sub {
    my @names   = qw(a a a b/1 b/2 c);
    my @uploads = map { $s3->create($_) } @names;
    my %next    = ( 'key-marker' => 'NextKeyMarker', 'upload-id-marker' => 'NextUploadIdMarker' );

    $s3->with( bucket => 'other' )->create('a');
    $s3->create('gone')->abort;

    is_deeply [ map { $_->xml('UploadId') } walk( \%next, uploads => '', 'max-uploads' => $_ ) ],
      [ map { $_->{upload} } @uploads ], "by key and age, $_ a page" for 1, 2, 1000;

    is_deeply [ map { entries($_) } walk( \%next, uploads => '', delimiter => '/', 'max-uploads' => 2 ) ], [qw(a a a b/ c)], 'with a delimiter';
    is_deeply [ $s3->list( uploads => '', prefix => 'b/' )->xml('Key') ], [qw(b/1 b/2)], 'with a prefix';

    my %after = ( 'key-marker' => 'a', 'upload-id-marker' => $uploads[0]{upload} );
    $uploads[0]->abort;
    is $s3->list( uploads => '', %after )->xml('UploadId'), $uploads[1]{upload}, 'after one that has been aborted meanwhile';
};

subtest 'buckets' => sub {
    my $buckets = sub (%query) { $s3->call( GET => undef, path => '/', query => \%query ) };
    my $first   = $buckets->( 'max-buckets' => 1 );

    is_deeply [ $first->xml('Name') ], ['other'], 'a page';
    is_deeply [ $buckets->( 'continuation-token' => $first->xml('ContinuationToken') )->xml('Name') ], ['photos'], 'the next';
};

done_testing;
