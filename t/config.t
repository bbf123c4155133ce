# "nginx -t" refuses a wrong configuration with its place and a cure.

use v5.36;

use Test::Upload::Blocks;

run_blocks( server => 'location / { upload_api figshare; }' );

__DATA__

=== an unknown protocol
--- config
location / { upload_api gopher; }
--- must_die
--- error_log eval
qr/takes figshare, scdi, upyun, s3 or tus in \S+nginx.conf:\d+/

=== a regular expression has no prefix to serve under
--- config
location ~ ^/up { upload_api figshare; }
--- must_die
--- error_log
needs a location that is a prefix

=== an unknown storage
--- config
location / { upload_api figshare; upload_to cellar; }
--- must_die
--- error_log eval
qr/unknown storage "cellar"; declare it with "upload_storage".* in \S+nginx.conf:\d+/

=== two storages and no choice
--- http_config
upload_storage other http://127.0.0.1:1/bucket credentials=other.credentials;
--- user_files
>>> other.credentials
aws_access_key_id = id
aws_secret_access_key = secret
--- must_die
--- error_log
choose one with "upload_to"

=== a protocol that signs needs keys
--- config
location / { upload_api upyun; upload_keys off; }
--- must_die
--- error_log
upyun requests are signed with a key

=== a bucket's name
--- config
location / { upload_api figshare; upload_bucket ../x; }
--- must_die
--- error_log
takes up to 63 letters

=== a part's size
--- config
location / { upload_api figshare; upload_part_size 6g; }
--- must_die
--- error_log
takes a size from 1 to "5g"

=== a size that is none
--- config
location / { upload_api figshare; upload_max_size big; }
--- must_die
--- error_log
takes a size above 0

=== a lock too short to renew
--- config
location / { upload_api figshare; upload_lock_timeout 100ms; }
--- must_die
--- error_log
takes a time from "1s" to "1h"

=== an origin with a path
--- config
location / { upload_api figshare; upload_cors https://example.com/; }
--- must_die
--- error_log
origins without a path

=== a base URL without a scheme
--- config
location / { upload_api figshare; upload_base_url example.com; }
--- must_die
--- error_log
takes a URL that begins with

=== two keys with one secret
--- config
location / { upload_api figshare; upload_keys twice.keys; }
--- user_files
>>> twice.keys
one  the-same-secret-twice  a
two  the-same-secret-twice  b
--- must_die
--- error_log eval
qr/line 2.*an earlier key has the same secret/

=== the module serves inside "if" and "limit_except"
--- config
location /a/ { upload_api figshare; if ($arg_x) { set $y 1; } limit_except PUT { allow all; } }
--- pipelined_requests eval
[ 'GET /a/upload/nonsense?x=1', 'GET /a/upload/nonsense' ]
--- error_code eval
[ 404, 404 ]
--- response_headers eval
[ 'X-Upload-Error: no_upload', 'X-Upload-Error: no_upload' ]

=== a limit on bodies is refused in the protocol's form
--- config
location / { upload_api figshare; upload_keys off; client_max_body_size 10; }
--- request
POST /upload
{"name": "a.bin", "size": 1}
--- error_code: 413
--- response_headers
X-Upload-Error: too_large
