# Read by nginx's configure: the rules that turn db/sql/ into C.
# shellcheck shell=sh disable=SC2154

mkdir -p "$upload_sql_out"

cat << END >> "$NGX_MAKEFILE"

$upload_sql_out/ngx_http_upload_sql.c: $upload_dir/db/sql/embed.sh \\
	$(find "$upload_dir/" -name '*.sql' | LC_ALL=C sort | xargs) \\
	$NGX_MAKEFILE
	sh $upload_dir/db/sql/embed.sh $upload_sql_out
	touch \$@

$upload_sql_out/ngx_http_upload_sql.h: $upload_sql_out/ngx_http_upload_sql.c
	touch \$@

END
