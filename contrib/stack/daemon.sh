# Keeps daemons that live in one directory, $DIR, with run/ and log/ below it.
# shellcheck shell=bash
set -euo pipefail

# shellcheck source=contrib/stack/ports.sh
. "$(dirname -- "${BASH_SOURCE[0]}")/ports.sh"

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Prints when a live process began, which tells it from a later one of its pid.
birth() {
    local stat fields
    stat=$(cat "/proc/$1/stat" 2>/dev/null) || return 1
    read -ra fields <<<"${stat##*) }"
    [ "${fields[0]}" != Z ] &&
        echo "$(</proc/sys/kernel/random/boot_id)/${fields[19]}"
}

# alive NAME: sets PID.
alive() {
    local born
    [ -s "$DIR/run/$1.pid" ] && read -r PID born <"$DIR/run/$1.pid" &&
        [ "$(birth "$PID" || echo gone)" = "$born" ]
}

# spawn NAME COMMAND...: starts it, unless it is running.
spawn() {
    local name=$1
    shift
    alive "$name" && return
    setsid "$@" </dev/null >>"$DIR/log/$name.log" 2>&1 &
    echo "$! $(birth $!)" >"$DIR/run/$name.pid"
}

# terminate SIGNAL NAME...: one after the other, with SIGKILL after 30 s.
terminate() {
    local signal=$1 name deadline
    for name in "${@:2}"; do
        deadline=$((SECONDS + 30))
        if alive "$name"; then kill "-$signal" "$PID" || true; fi
        while alive "$name"; do
            ((SECONDS < deadline)) || kill -KILL "$PID" || true
            sleep 0.05
        done
        rm -f "$DIR/run/$name.pid"
    done
}

# claim NAME PORT: fails if something other than that daemon has the port.
claim() {
    alive "$1" || ! listening "$2" || die "port $2 is in use"
}

# await PROBE NAME...: until the probe succeeds, as long as the daemons live.
await() {
    local name deadline=$((SECONDS + 180))
    until "$1"; do
        for name in "${@:2}"; do
            alive "$name" && continue
            tail -n 5 "$DIR/log/$name.log" >&2
            die "$name exited: see $DIR/log/$name.log"
        done
        ((SECONDS < deadline)) || die "not ready after 180 s: see $DIR/log"
        sleep 0.1
    done
}

# How to reach a store, as KEY=VALUE lines.
print_store() {
    printf '%s\n' "STORE_URL=http://127.0.0.1:$PORT" "STORE_BUCKET=$BUCKET" \
        "STORE_KEY_ID=$ACCESS" "STORE_KEY_SECRET=$SECRET"
}

# Runs the script's start or stop function.
main() {
    case ${1:-}:$# in
    start:[3-9] | stop:2) ;;
    *) die "usage: $0 start DIR PORT | stop DIR" ;;
    esac

    DIR=$(realpath -m -- "$2") PORT=${3:-}

    if [ "$1" = stop ]; then
        stop
        return
    fi

    mkdir -p "$DIR"/{run,log}
    trap stop EXIT
    start "${@:4}"
    trap - EXIT
}
