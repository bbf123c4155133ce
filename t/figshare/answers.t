# Figshare: the answers that take a single request.

use v5.36;

use Test::Upload::Blocks;

run_blocks(
    keys => <<~'END',
        alice  secret-of-alice  *
        bob    secret-of-bob    bob
        kiosk  secret-of-kiosk  *    apis=scdi
        END
    server => 'location / { upload_api figshare; upload_bucket inbox; upload_max_size 1g; }',
);

__DATA__

=== creating an upload
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_headers
Content-Type: application/json
--- response_headers_like
Location: http://[^/]+/upload/[0-9a-f]{32}
--- response_body_like: "status":"PENDING"

=== a slash at the end makes no difference
--- request
POST /upload/
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201

=== the key in the query
--- request
POST /upload?access_token=secret-of-alice
{"name": "a.txt", "size": 5}
--- error_code: 201

=== a size with an exponent
--- request
POST /upload
{"name": "a", "size": 1e+05}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_body_like: "size":100000,

=== null for what is optional
--- request
POST /upload
{"name": "a", "size": 1, "md5": null, "metadata": null}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_body_like: "md5":null,"metadata":\{\}

=== an empty MD5 is none
--- request
POST /upload
{"name": "a", "size": 1, "md5": ""}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_body_like: "md5":null

=== the largest size
--- request
POST /upload
{"name": "a", "size": 1073741824}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_body_like: "partsCount":103,

=== a byte more
--- request
POST /upload
{"name": "a", "size": 1073741825}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 413
--- response_headers_like
X-Upload-Error: too_large.*
--- response_body_like: "code":"EntityTooLarge"

=== the largest integer
--- request
POST /upload
{"name": "a", "size": 9223372036854775807}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 413
--- response_headers_like
X-Upload-Error: too_large.*

=== no key
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- error_code: 401
--- response_headers
WWW-Authenticate: token
Content-Type: application/json
--- response_headers_like
X-Upload-Error: unauthorized.*
--- response_body_like: ^\{"message":".+","code":"OAuthInvalidToken"\}

=== a wrong key
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-nobody
--- error_code: 401

=== a wrong key in the query
--- request
POST /upload?access_token=secret-of
{"name": "a.txt", "size": 5}
--- error_code: 401

=== an empty key in the query
--- request
POST /upload?access_token=
{"name": "a.txt", "size": 5}
--- error_code: 401

=== another scheme
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: Basic secret-of-alice
--- error_code: 401

=== a key for other buckets
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-bob
--- error_code: 403
--- response_headers_like
X-Upload-Error: forbidden.*
--- response_body_like: "code":"InsufficientPermissions"

=== a key for other protocols
--- request
POST /upload
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-kiosk
--- error_code: 403

=== no body
--- request
POST /upload
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_headers_like
X-Upload-Error: bad_request.*
--- response_body_like: JSON object

=== not JSON
--- request
POST /upload
name=a&size=5
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: JSON object

=== not an object
--- request
POST /upload
["a", 5]
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: JSON object

=== text that is not UTF-8
--- request eval
"POST /upload\n" . qq({"name": "\xff", "size": 5})
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: JSON object

=== a NUL in a name
--- request
POST /upload
{"name": "a\u0000b", "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: JSON object

=== nesting without end
--- request eval
"POST /upload\n" . '{"name": "a", "size": 5, "metadata": {"a": ' . '[' x 40 . ']' x 40 . '}}'
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: nested too deeply

=== a body over the limit
--- request eval
"POST /upload\n" . '{"name": "a", "size": 5' . ' ' x 65536 . '}'
--- more_headers
Authorization: token secret-of-alice
--- error_code: 413
--- response_headers_like
X-Upload-Error: too_large.*

=== no name
--- request
POST /upload
{"size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: name\W+must be

=== an empty name
--- request
POST /upload
{"name": "", "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: name\W+must be

=== a name that is a number
--- request
POST /upload
{"name": 7, "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: name\W+must be

=== no size
--- request
POST /upload
{"name": "a"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: size\W+must be

=== a negative size
--- request
POST /upload
{"name": "a", "size": -1}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: size\W+must be

=== a size with a fraction
--- request
POST /upload
{"name": "a", "size": 1.5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: size\W+must be

=== a size beyond exact numbers
--- request
POST /upload
{"name": "a", "size": 1e300}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: size\W+must be

=== a size that is text
--- request
POST /upload
{"name": "a", "size": "5"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: size\W+must be

=== a short MD5
--- request
POST /upload
{"name": "a", "size": 5, "md5": "abc"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: md5\W+must be

=== an MD5 that is not hex
--- request
POST /upload
{"name": "a", "size": 5, "md5": "zzzzzzzzzzzzzzzzzzzzzzzzzzzzzzzz"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: md5\W+must be

=== an MD5 that is a number
--- request
POST /upload
{"name": "a", "size": 5, "md5": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: md5\W+must be

=== metadata that is an array
--- request
POST /upload
{"name": "a", "size": 5, "metadata": []}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: metadata\W+must be

=== a name over the limit
--- request eval
"POST /upload\n" . '{"size": 5, "name": "' . 'n' x 1025 . '"}'
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: 1024 bytes

=== metadata over the limit
--- request eval
"POST /upload\n" . '{"name": "a", "size": 5, "metadata": {"a": "' . 'm' x 16384 . '"}}'
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_headers_like
X-Upload-Error: bad_metadata.*

=== GET with an unknown token
--- request
GET /upload/0123456789abcdef0123456789abcdef
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== DELETE with an unknown token
--- request
DELETE /upload/0123456789abcdef0123456789abcdef
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== GET of a part with an unknown token
--- request
GET /upload/0123456789abcdef0123456789abcdef/1
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== PUT of a part with an unknown token
--- request
PUT /upload/0123456789abcdef0123456789abcdef/1
hello
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== DELETE of a part with an unknown token
--- request
DELETE /upload/0123456789abcdef0123456789abcdef/1
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== a token that is not text
--- request
GET /upload/%ff%fe
--- error_code: 404
--- response_headers
Content-Length: 0
--- response_headers_like
X-Upload-Error: no_upload.*

=== a path below a part
--- request
GET /upload/0123456789abcdef0123456789abcdef/1/2
--- error_code: 404
--- response_headers
Content-Length: 0

=== a method that an upload lacks
--- request
PUT /upload/0123456789abcdef0123456789abcdef
hello
--- error_code: 405
--- response_headers
Allow: GET, HEAD, DELETE, OPTIONS
Content-Length: 0

=== a method that a part lacks
--- request
POST /upload/0123456789abcdef0123456789abcdef/1
hello
--- error_code: 405
--- response_headers
Allow: GET, HEAD, PUT, DELETE, OPTIONS
Content-Length: 0

=== uploads are not listed
--- request
GET /upload
--- more_headers
Authorization: token secret-of-alice
--- error_code: 405
--- response_headers
Allow: POST, OPTIONS
--- response_body_like: "code":"MethodNotAllowed"

=== an unknown path
--- request
GET /v2/articles
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_headers_like
X-Upload-Error: not_found.*
--- response_body_like: "code":"EntityNotFound"

=== the root
--- request
GET /
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== the account
--- request
GET /v2/account
--- more_headers
Authorization: token secret-of-alice
--- error_code: 200
--- response_body_like: ^\{"id":(\d+),"user_id":\1,"group_id":0\}

=== the account without a key
--- request
GET /v2/account
--- error_code: 401

=== the account with a key for other protocols
--- request
GET /v2/account
--- more_headers
Authorization: token secret-of-kiosk
--- error_code: 403

=== no articles yet
--- request
GET /v2/account/articles
--- more_headers
Authorization: token secret-of-alice
--- error_code: 200
--- response_body_like: ^\[\]$

=== articles without a key
--- request
GET /v2/account/articles
--- error_code: 401

=== an article in a bucket that the key lacks
--- request
POST /v2/account/articles
{"title": "Data"}
--- more_headers
Authorization: token secret-of-bob
--- error_code: 403

=== an article that is not JSON
--- request
POST /v2/account/articles
title=Data
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400

=== an article without a title
--- request
POST /v2/account/articles
{}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 422
--- response_body_like: "code":"UnprocessableEntity"

=== a title over the limit
--- request eval
"POST /v2/account/articles\n" . '{"title": "' . 't' x 2001 . '"}'
--- more_headers
Authorization: token secret-of-alice
--- error_code: 422

=== the first article
--- request
POST /v2/account/articles
{"title": "Data"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 201
--- response_headers_like
Location: http://[^/]+/v2/account/articles/1
--- response_body_like: "location":"http://[^/]+/v2/account/articles/1"

=== it has no files
--- request
GET /v2/account/articles/1/files
--- more_headers
Authorization: token secret-of-alice
--- error_code: 200
--- response_body_like: ^\[\]$

=== a file without a size
--- request
POST /v2/account/articles/1/files
{"name": "a"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 422
--- response_body_like: "code":"UnprocessableEntity"

=== a link in place of a file
--- request
POST /v2/account/articles/1/files
{"link": "http://example.org/a"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 422

=== a file with a bad MD5
--- request
POST /v2/account/articles/1/files
{"name": "a", "size": 5, "md5": "abc"}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 422

=== a file that is too large
--- request
POST /v2/account/articles/1/files
{"name": "a", "size": 1073741825}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 413

=== a file of an unknown article
--- request
POST /v2/account/articles/2/files
{"name": "a.txt", "size": 5}
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== an unknown article
--- request
GET /v2/account/articles/2
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== article 0
--- request
GET /v2/account/articles/0
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== an id that is no number
--- request
GET /v2/account/articles/one
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== an id beyond 64 bits
--- request
GET /v2/account/articles/99999999999999999999
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== deleting an unknown article
--- request
DELETE /v2/account/articles/2
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== an unknown file
--- request
GET /v2/account/articles/1/files/1
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== finishing an unknown file
--- request
POST /v2/account/articles/1/files/1
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== deleting an unknown file
--- request
DELETE /v2/account/articles/1/files/1
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== deleting file 0 does not mean all
--- request
DELETE /v2/account/articles/1/files/0
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== nor does an empty id
--- request
DELETE /v2/account/articles/1/files//
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== downloading an unknown file
--- request
GET /v2/file/download/1
--- more_headers
Authorization: token secret-of-alice
--- error_code: 404
--- response_body_like: "code":"EntityNotFound"

=== the article is still there
--- request
GET /v2/account/articles/1
--- more_headers
Authorization: token secret-of-alice
--- error_code: 200
--- response_body_like: "title":"Data"

=== a download without a key
--- request
GET /v2/file/download/1
--- error_code: 401

=== page 0
--- request
GET /v2/account/articles?page=0
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: page

=== a page over the limit
--- request
GET /v2/account/articles?page_size=1001
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: page_size

=== an offset that is no number
--- request
GET /v2/account/articles/1/files?offset=x
--- more_headers
Authorization: token secret-of-alice
--- error_code: 400
--- response_body_like: offset
