#!/bin/sh

# Turns the SQL beside this script into OUTDIR/ngx_http_upload_sql.c and .h.
#
# statements/*.sql   A line "-- name: foo" starts the statement
#                    ngx_http_upload_sql_foo.  Comment lines are left out.
# migrations/NNN/    One migration, numbered from 001: its .sql files in name
#                    order.  A line "-- serves: N" says that modules with
#                    fewer than N migrations cannot work with it.

set -eu

if [ $# -ne 1 ]; then
    echo "usage: $0 OUTDIR" >&2
    exit 2
fi

LC_ALL=C
export LC_ALL

mkdir -p "$1"
out=$(cd "$1" && pwd)/ngx_http_upload_sql
cd "$(dirname "$0")"

trap 'rm -f "$out.c.$$" "$out.h.$$"' EXIT

set --
for file in statements/*.sql migrations/*/*.sql; do
    if [ -f "$file" ]; then
        set -- "$@" "$file"
    fi
done

HEADER="$out.h.$$" awk '
function fail(message) {
    printf "%s:%d: %s\n", FILENAME, FNR, message | "cat >&2"
    failed = 1
    exit 1
}

# "?" is escaped because of trigraphs.
function literal(line,    quoted) {
    quoted = ""
    while (match(line, /["\\?]/)) {
        quoted = quoted substr(line, 1, RSTART - 1) "\\" substr(line, RSTART, 1)
        line = substr(line, RSTART + 1)
    }
    printf "\n    \"%s%s\\n\"", quoted, line
}

function count_parameters(line,    n) {
    while (match(line, /\$[0-9]+/)) {
        n = substr(line, RSTART + 1, RLENGTH - 1) + 0
        if (n > parameters)
            parameters = n
        line = substr(line, RSTART + RLENGTH)
    }
}

function end_statement() {
    if (name != "")
        printf ",\n    %d\n};\n\n", parameters
    name = ""
}

BEGIN {
    header = ENVIRON["HEADER"]
    notice = "/* Made by db/sql/embed.sh; edit the .sql files instead. */\n"
    guard = "NGX_HTTP_UPLOAD_SQL_H_INCLUDED_"

    print notice "\n#ifndef " guard "\n#define " guard "\n" > header
    print "#include \"ngx_http_upload_db.h\"\n" > header
    print notice "\n#include \"ngx_http_upload_sql.h\"\n"
}

FNR == 1 { end_statement() }

{ sub(/\r$/, "") }

FILENAME ~ /^migrations/ {
    split(FILENAME, path, "/")

    if (path[2] != folder) {
        folder = path[2]
        if (folder != sprintf("%03d", ++version))
            fail(sprintf("the next migration must be %03d", version))
        if (version > 1)
            print ";\n"
        printf "static const char  migration_%d[] =", version
        serves[version] = (version > 1) ? serves[version - 1] : 1
    }

    if ($1 == "--" && $2 == "serves:") {
        if (NF != 3 || $3 !~ /^[0-9]+$/ || $3 + 0 > version)
            fail("\"serves\" takes a version, at most " version)
        serves[version] = $3 + 0
    }

    literal($0)
    next
}

$1 == "--" && $2 == "name:" {
    end_statement()
    if (NF != 3 || $3 !~ /^[a-z][a-z0-9_]*$/)
        fail("a name is lower-case letters, digits and underscores")
    if ($3 in seen)
        fail("\"" $3 "\" is already defined in " seen[$3])

    name = $3
    seen[name] = FILENAME
    parameters = 0
    declaration = "const ngx_http_upload_sql_t  ngx_http_upload_sql_" name
    print "extern " declaration ";" > header
    printf "%s = {\n    \"%s\",", declaration, name
    next
}

NF == 0 || $1 ~ /^--/ { next }

{
    if (name == "")
        fail("SQL before the first \"-- name:\" line")
    count_parameters($0)
    literal($0)
}

END {
    if (failed)
        exit 1

    end_statement()
    if (version)
        print ";\n"

    declaration = "const ngx_http_upload_migration_t  " \
        "ngx_http_upload_migrations[]"
    print "\n/* in order; the last has no text */" > header
    print "extern " declaration ";\n\n#endif" > header

    print declaration " = {"
    for (i = 1; i <= version; i++)
        printf "    { migration_%d, %d },\n", i, serves[i]
    print "    { NULL, 0 }\n};"
}
' "$@" < /dev/null > "$out.c.$$"

# An unchanged file keeps its time, so that make rebuilds nothing for it.
for suffix in c h; do
    cmp -s "$out.$suffix.$$" "$out.$suffix" \
        || mv "$out.$suffix.$$" "$out.$suffix"
done
