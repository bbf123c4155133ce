# An upload of 10,000 parts.  Its object would have 49 GiB, so the parts are
# written into the database, and the store's Complete is answered by the proxy.

use v5.36;

use Test::Upload;
use Test::Upload::S3;

my $proxy = store_proxy;
my $node  = node( server => S3, store => $proxy );
my $up    = s3($node)->create( 'many', 'x-amz-checksum-algorithm' => 'SHA256' );
my $id    = sql_value('SELECT id FROM upload.uploads');

sql( <<~'END', $id );
    WITH parts AS (
        INSERT INTO upload.parts (upload_id, number, size, md5, checksum)
        SELECT $1, n, 5242880, decode(md5(n::text), 'hex'),
               'sha256:' || encode(sha256(n::text::bytea), 'base64')
          FROM generate_series(1, 10000) n
        RETURNING *
    ), slots AS (
        INSERT INTO upload.slots (upload_id, number, etag, direct)
        SELECT upload_id, number, encode(md5, 'hex'), true FROM parts
    )
    UPDATE upload.uploads SET parts_done = 10000, bytes_done = 52428800000 WHERE id = $1
    END

# Rows of parts that the database has read; a backend reports them when it ends.
sub rows_read () {
    $node->stop;
    wait_until { database->connections == 0 } 'the connections to end';

    my $rows = sql_value( q{SELECT seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i WHERE i.relid = t.relid)
                              FROM pg_stat_user_tables t WHERE relname = 'parts'} );
    $node->start;
    return $rows;
}

my @pages = $up->parts;

while ( $pages[-1]->xml('IsTruncated') eq 'true' && @pages < 20 ) {
    push @pages, $up->parts( 'part-number-marker' => $pages[-1]->xml('NextPartNumberMarker') );
}

is scalar @pages, 10, 'ten pages';
is_deeply [ map { $_->xml('PartNumber') } @pages ], [ 1 .. 10000 ], 'list every part once';

for my $statistics ( 'without', 'with' ) {
    sql('ANALYZE upload.parts') if $statistics eq 'with';

    for my $marker ( 0, 5000 ) {
        my $before = rows_read;
        $up->parts( 'part-number-marker' => $marker );

        my $rows = rows_read() - $before;
        ok $rows >= 1000 && $rows < 1100, "the page after $marker reads $rows rows, $statistics statistics";
    }
}

my $xml = part_list( map { [ $_, '&quot;' . md5_hex($_) . '&quot;', '<ChecksumSHA256>' . checksum( sha256 => $_ ) . '</ChecksumSHA256>' ] } 1 .. 10000 );
$xml =~ s{(<(?:Part|ETag|Checksum))}{\r\n        $1}g;

cmp_ok length $xml, '>', 2 * MiB, 'a list in the longest form that clients send';

$proxy->on( CompleteMultipartUpload => answer => [ 200, '<CompleteMultipartUploadResult><ETag>"0-10000"</ETag></CompleteMultipartUploadResult>' ] );
$proxy->on( HeadObject => answer => [ 200, '', {
    'Content-Length'        => 10000 * 5 * MiB,
    'ETag'                  => '"0-10000"',
    'x-amz-meta-ngx-upload' => sql_value('SELECT public_id FROM upload.uploads') } ] );

my $reply = $up->complete_with($xml);

is $reply->xml('ETag'), '"' . combined_etag( 1 .. 10000 ) . '"', 'completes';
is $reply->xml('ChecksumSHA256'), checksum( sha256 => join '', map { digest( sha256 => $_ ) } 1 .. 10000 ) . '-10000', 'with its checksum';
cmp_ok $proxy->calls('CompleteMultipartUpload')->[0]->received, '<=', MiB, 'and the store gets a list that Ceph takes';

done_testing;
