#!/bin/bash
# run [FILE]: start nginx, PostgreSQL and an S3 server on loopback; upload FILE

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"
# shellcheck source=contrib/build/lib/stack.sh
. "$ROOT/contrib/build/lib/stack.sh"

PORT=${PORT:-8080}
FILE=${1:-$RUN_DIR/sample.bin}

check_arguments() {
    (($# <= 1)) || die "usage: ./build.sh run [FILE]"
    (($# == 0)) || [[ -f $FILE && -r $FILE ]] || die "$FILE is not a file that can be read"
    { [[ $PORT =~ ^[1-9][0-9]{0,4}$ ]] && ((PORT <= 65515)); } ||
        die "PORT=$PORT is not a number from 1 to 65515"
    ((PORT >= 1024 || EUID == 0)) || die "PORT=$PORT needs root: choose one above 1023"
    [[ $RUN_DIR$ROOT != *[\"\$\\]* ]] ||
        die "nginx cannot take a path with a quote, a dollar sign or a backslash"
}

check_ports() {
    local port
    for port in $(seq "$PORT" $((STORE_PORT + 4))); do
        ! listening "$port" ||
            die "port $port is in use, and the quick start needs $PORT to" \
                "$((STORE_PORT + 4)).  Choose others: PORT=$((PORT + 100)) ./build.sh run"
    done
}

# private NAME: standard input becomes a file for its owner alone.
private() { (umask 077 && cat >"$RUN_DIR/$1"); }

# Writes the env file, and sets and exports what it holds.
start_backends() {
    local database store

    say "Starting PostgreSQL and Swift in $RUN_DIR"
    database=$("$STACK/postgres.sh" start "$RUN_DIR/postgres" "$DATABASE_PORT")
    store=$("$STACK/swift.sh" start "$RUN_DIR/swift" "$STORE_PORT")

    [ -s "$RUN_DIR/secret" ] ||
        od -An -N16 -tx1 /dev/urandom | tr -d ' ' | private secret

    private env <<END
UPLOAD_URL=http://127.0.0.1:$PORT
UPLOAD_UPYUN_URL=http://127.0.0.1:$UPYUN_PORT
UPLOAD_S3_URL=http://127.0.0.1:$S3_PORT
UPLOAD_KEY_ID=demo
UPLOAD_KEY_SECRET=$(<"$RUN_DIR/secret")
UPLOAD_BUCKET=demo
$database
$store
STORE_PREFIX=incoming
END
    load_env "$RUN_DIR/env"
}

# Keys that the user has added are kept.
write_secrets() {
    grep -qsF "$UPLOAD_KEY_SECRET" "$RUN_DIR/upload.keys" || (umask 077 &&
        printf '%-6s %-34s %s\n' '# id' secret 'buckets (a trailing * matches any ending)' \
            "$UPLOAD_KEY_ID" "$UPLOAD_KEY_SECRET" '*' >>"$RUN_DIR/upload.keys")

    private store.credentials <<END
[default]
aws_access_key_id = $STORE_KEY_ID
aws_secret_access_key = $STORE_KEY_SECRET
END
}

# Prints the "user" line.  Workers read the page, and the secrets as they change.
choose_user() {
    local secrets=("$RUN_DIR"/{upload.keys,store.credentials})

    if ((EUID != 0)); then
        echo '#user  www-data;'
    elif setpriv --reuid=www-data --regid=www-data --clear-groups \
        test -x "$RUN_DIR" -a -x "$ROOT/contrib" 2>/dev/null; then
        chgrp www-data "${secrets[@]}"
        chmod g+r "${secrets[@]}"
        echo 'user  www-data;'
    else
        echo '# Only because www-data cannot reach this folder: do not copy this line.'
        echo 'user  root;'
    fi
}

start_nginx() {
    local name text
    write_secrets

    local -A own=(
        [LOAD_MODULE]=${MODULE:+load_module  \"$RUN_DIR/${MODULE##*/}\";}
        [USER_LINE]=$(choose_user)
        [PAGE]=$ROOT/contrib/page
    )

    text=$(<"$STACK/nginx.conf")
    for name in "${!own[@]}" RUN_DIR PORT UPYUN_PORT S3_PORT STORE_PORT \
        STORE_BUCKET STORE_PREFIX UPLOAD_DATABASE UPLOAD_BUCKET; do
        text=${text//"@$name@"/"${own[$name]-${!name}}"}
    done
    private nginx.conf <<<"$text"

    # A copy, so that a later build does not pull it from under a reload.
    [ -z "$MODULE" ] || install -m 644 "$MODULE" "$RUN_DIR"

    say "Starting nginx"
    mkdir -p "$RUN_DIR/temp"
    "$NGINX" -p "$RUN_DIR/" -c nginx.conf -e stderr </dev/null ||
        die "nginx did not start"
}

print_next_steps() {
    local file stop='./build.sh stop'
    printf -v file %q "$(realpath -s -- "$FILE")"
    [ "$RUN_DIR" = "$ROOT/.run" ] || printf -v stop 'RUN_DIR=%q %s' "$RUN_DIR" "$stop"

    cat <<END

The gateway is up.  Its key is "$UPLOAD_KEY_ID", with the secret $UPLOAD_KEY_SECRET.

  Upload page  $UPLOAD_URL/#key=$UPLOAD_KEY_SECRET
  Figshare     $UPLOAD_URL/upload and $UPLOAD_URL/v2/
  tus          $UPLOAD_URL/files/
  SCDI         $UPLOAD_URL/api/v1/
  UPYUN        $UPLOAD_UPYUN_URL
  S3           $UPLOAD_S3_URL

Create an upload, and see its parts:
  curl $UPLOAD_URL/upload -H 'Authorization: token $UPLOAD_KEY_SECRET' -d '{"name": "a.txt", "size": 5}'

Upload with the AWS CLI:
  AWS_ACCESS_KEY_ID=$UPLOAD_KEY_ID AWS_SECRET_ACCESS_KEY=$UPLOAD_KEY_SECRET AWS_DEFAULT_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true aws s3 cp $file s3://$UPLOAD_BUCKET/ --endpoint-url $UPLOAD_S3_URL

Watch it:
  curl $UPLOAD_URL/health
  curl $UPLOAD_URL/metrics

nginx.conf, error.log and env (these settings, for scripts) are in $RUN_DIR.
Stop it with: $stop
END
}

check_arguments "$@"

UPYUN_PORT=$((PORT + 1)) S3_PORT=$((PORT + 2))
DATABASE_PORT=$((PORT + 3)) STORE_PORT=$((PORT + 4))

stop_stack
check_ports

need_service postgres
need_service swift
build_server

mkdir -p "$RUN_DIR"
trap stop_stack EXIT
start_backends
start_nginx
trap - EXIT

(($#)) || head -c 25M /dev/urandom >"$FILE"
/usr/bin/python3 "$STACK/demo.py" "$FILE" ||
    die "the upload failed; the stack is still up, and its log is $RUN_DIR/error.log"

print_next_steps
