# The harness itself: the sections that a Test::Nginx block may use.

use v5.36;

use Test::Upload::Blocks;

run_blocks( bare => 1, server => 'location / { return 200 "default\n"; }' );

__DATA__

=== a block without a configuration gets the file's
--- request
GET /
--- response_body
default

=== sections of the configuration, files and the log
--- http_config
add_header X-From http;
--- config
location / { root files; }
--- user_files
>>> files/a.txt
one
--- request eval
["GET /a.txt", "GET /b.txt"]
--- error_code eval
[200, 404]
--- response_headers eval
["X-From: http", "!X-From"]
--- error_log
b.txt" failed
--- no_error_log
a.txt

=== a configuration that nginx rejects
--- config
nonsense on;
--- must_die
--- error_log
unknown directive "nonsense"
