#!/bin/bash
# bench [ROW...]: measure the module beside proxy_pass and tusd (t/bench)

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"
# shellcheck source=contrib/build/lib/services.sh
. "$ROOT/contrib/build/lib/services.sh"

TUSD=github.com/tus/tusd/v2/cmd/tusd@v2.9.1
OUT=$BUILD/bench

export BENCH_TUSD=$OUT/${TUSD##*@}/tusd BENCH_CHART=$OUT/cpu.svg

build_tools() {
    command -v go >/dev/null || die "the benchmark needs Go 1.25 or later, for tusd"

    if [ ! -x "$BENCH_TUSD" ]; then
        say "Building $TUSD"
        logged "$OUT/tusd.log" env "GOBIN=${BENCH_TUSD%/*}" go install "$TUSD"
    fi

    logged "$OUT/go.log" env -C "$ROOT/t/bench" go build -buildvcs=false -o "$OUT/bench" .
}

# The servers get one CPU, and the load generator with its sink the others.
share_cpus() {
    local range cpus=()

    for range in $(taskset -cp $$ | sed 's/.*: //; s/,/ /g'); do
        mapfile -t -O "${#cpus[@]}" cpus < <(seq "${range%-*}" "${range#*-}")
    done
    ((${#cpus[@]} > 1)) || die "the benchmark needs two CPUs"

    export BENCH_SERVER_CPUS=${cpus[0]}
    LOAD_CPUS=$(IFS=, && echo "${cpus[*]:1}")
}

clean_up() {
    stop_services "$BENCH_DIR"
    rm -rf "$BENCH_DIR"
}

need openssl util-linux
need_service postgres
build_server
build_tools
share_cpus

BENCH_DIR=$(mktemp -d "$OUT/run.XXXXXX")
trap clean_up EXIT

logged "$BENCH_DIR/openssl.log" openssl req -x509 -nodes -newkey ec \
    -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost -addext subjectAltName=DNS:localhost \
    -keyout "$BENCH_DIR/certificate.key" -out "$BENCH_DIR/certificate.pem"

if (($# == 0)) || [[ " $* " == *" store "* ]]; then
    [ -n "${TEST_SERVICES:-}" ] || start_services "$BENCH_DIR" "${STORE:-ceph}"
    load_env "${TEST_SERVICES:-$BENCH_DIR}/${STORE:-ceph}.env"
fi

# Its commits are durable, unlike those of the tests' server.
database=$(taskset -c "$BENCH_SERVER_CPUS" "$STACK/postgres.sh" start \
    "$BENCH_DIR/postgres" "$(free_ports)" shared_buffers=1GB max_wal_size=8GB)

export BENCH_DIR BENCH_DATABASE=${database#*=} BENCH_NGINX=$NGINX BENCH_MODULE=$MODULE
BENCH_POSTGRES_PID=$(head -n 1 "$BENCH_DIR/postgres/cluster/data/postmaster.pid") \
    taskset -c "$LOAD_CPUS" "$OUT/bench" "$@" | tee "$OUT/results.md"

say "The tables are in ${OUT#"$ROOT"/}/results.md, and the chart in ${BENCH_CHART#"$ROOT"/}."
