# The quick start's stack.  Source it after common.sh or nginx.sh.
# shellcheck shell=bash

# shellcheck source=contrib/build/lib/services.sh
. "$ROOT/contrib/build/lib/services.sh"

RUN_DIR=$(realpath -m -- "${RUN_DIR:-$ROOT/.run}")

# Whether that process is this stack's nginx, and not a later user of its pid.
is_our_nginx() {
    [[ $(readlink "/proc/$1/fd/2") == "$RUN_DIR"/error.log* ]]
}

# Lets running requests end, for ten seconds.
stop_nginx() {
    local pid deadline=$((SECONDS + 10))
    pid=$(cat "$RUN_DIR/nginx.pid" 2>/dev/null) && is_our_nginx "$pid" || return 0

    kill -QUIT "$pid"
    while is_our_nginx "$pid"; do
        ((SECONDS < deadline)) || kill -TERM "$pid" || true
        sleep 0.1
    done
}

stop_stack() {
    [ ! -d "$RUN_DIR" ] || [ -w "$RUN_DIR" ] ||
        die "$RUN_DIR belongs to another user: set RUN_DIR to a folder of your own"
    stop_nginx
    stop_services "$RUN_DIR"
}
