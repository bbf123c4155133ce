# PostgreSQL and an S3 server for the commands that test.  Source it after
# common.sh or nginx.sh.
# shellcheck shell=bash

STACK=$ROOT/contrib/stack

# shellcheck source=contrib/stack/ports.sh
. "$STACK/ports.sh"

need_service() {
    case $1 in
    postgres) need postgresql ;;
    ceph) need radosgw ceph-mon ceph-osd curl ;;
    swift) need python3-swift memcached curl ;;
    *) die "unknown service \"$1\": STORE is ceph or swift" ;;
    esac
}

# load_env FILE: exports its KEY=VALUE lines.
load_env() {
    local line
    while read -r line; do
        export "${line?}"
    done <"$1"
}

# Prints the first of five free ports in a row, below those that tests take.
free_ports() {
    local base port
    while true; do
        base=$((10000 + RANDOM % 2000 * 5))
        for port in $(seq "$base" $((base + 4))); do
            ! listening "$port" || continue 2
        done
        echo "$base"
        return
    done
}

# start_services DIR NAME...: side by side; DIR/NAME.env says how to reach each.
start_services() {
    local dir=$1 name port settings job jobs=() failed=0
    mkdir -p "$dir"

    for name in "${@:2}"; do
        need_service "$name"

        # The services before this one may not be listening yet.
        until [ -s "$dir/$name.port" ]; do
            port=$(free_ports)
            grep -qsx "$port" "$dir"/*.port || echo "$port" >"$dir/$name.port"
        done

        settings=()
        [ "$name" != postgres ] ||
            settings=(max_connections=500 fsync=off full_page_writes=off)

        "$STACK/$name.sh" start "$dir/$name" "$(<"$dir/$name.port")" \
            "${settings[@]}" >"$dir/$name.env" &
        jobs+=($!)
    done

    for job in "${jobs[@]}"; do
        wait "$job" || failed=1
    done
    ((!failed)) || die "the services in $dir did not start"
}

# stop_services DIR
stop_services() {
    local name
    for name in postgres ceph swift; do
        [ ! -d "$1/$name" ] || "$STACK/$name.sh" stop "$1/$name"
    done
}

drop_services() {
    stop_services "$TEST_SERVICES"
    rm -rf "$TEST_SERVICES"
}

# Exports UPLOAD_DATABASE, STORE, STORE_URL, STORE_BUCKET, STORE_KEY_ID and
# STORE_KEY_SECRET, for the services that run in TEST_SERVICES or else for new
# ones.  Those are removed by a trap on EXIT, which calls drop_services.
use_services() {
    local name
    export STORE=${STORE:-ceph} AWS_EC2_METADATA_DISABLED=true
    export no_proxy='*' NO_PROXY='*'

    if [ -z "${TEST_SERVICES:-}" ]; then
        mkdir -p "$BUILD"
        TEST_SERVICES=$(mktemp -d "$BUILD/services.XXXXXX")
        trap drop_services EXIT
        say "Starting PostgreSQL and $STORE"
        start_services "$TEST_SERVICES" postgres "$STORE"
    fi

    for name in postgres "$STORE"; do
        { [ -s "$TEST_SERVICES/$name.env" ] &&
            listening "$(<"$TEST_SERVICES/$name.port")"; } ||
            die "$name is not running: ./build.sh services start $TEST_SERVICES $name"
        load_env "$TEST_SERVICES/$name.env"
    done
}
