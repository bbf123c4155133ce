#!/bin/bash
# A private PostgreSQL on 127.0.0.1, run by any user out of one directory.
#   postgres.sh start DIR PORT [SETTING=VALUE...]   prints UPLOAD_DATABASE=URI
#   postgres.sh stop DIR       data is kept; remove DIR to forget it
# With PRIMARY=URI, a new DIR becomes a streaming standby of that server.
# STOP_SIGNAL=QUIT stops it without a checkpoint, as a crash would.

# shellcheck source=contrib/stack/daemon.sh
. "$(dirname -- "$0")/daemon.sh"

stop() { terminate "${STOP_SIGNAL:-INT}" postgres; }

ready() { "$BIN/pg_isready" -q -h 127.0.0.1 -p "$PORT" -U upload -d postgres; }

create() {
    rm -rf "$DIR/cluster"
    mkdir -m 700 "$DIR/cluster"

    if [ -n "${PRIMARY:-}" ]; then
        "$BIN/pg_basebackup" -d "$PRIMARY" -D "$DIR/cluster/data" -R -N -c fast
        cut -d @ -f 1 <<<"$PRIMARY" | cut -d : -f 3 >"$DIR/cluster/password"
    else
        od -An -N16 -tx1 /dev/urandom | tr -d ' ' >"$DIR/cluster/password"
    fi

    ((EUID != 0)) || chown -R postgres: "$DIR/cluster"

    if [ -z "${PRIMARY:-}" ]; then
        "${AS_OWNER[@]}" "$BIN/initdb" -D "$CLUSTER/data" -U upload -N \
            -E UTF8 --locale=C.UTF-8 -A scram-sha-256 \
            --pwfile="$CLUSTER/password" 9<"$DIR/cluster"
        "${AS_OWNER[@]}" "$BIN/postgres" --single -D "$CLUSTER/data" postgres \
            9<"$DIR/cluster" <<<'CREATE DATABASE upload'
    fi
}

start() {
    local setting options=()

    BIN=$(printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
    [ -x "$BIN" ] || BIN=$(command -v initdb) || die "PostgreSQL is not installed"
    BIN=${BIN%/*}

    # PostgreSQL does not run as root, and its own user may be unable to enter
    # the directories above DIR, so it is handed its folder as a descriptor.
    CLUSTER=/proc/self/fd/9
    AS_OWNER=(env -C /)
    ((EUID != 0)) ||
        AS_OWNER+=(setpriv --reuid=postgres --regid=postgres --init-groups)

    claim postgres "$PORT"

    if [ ! -e "$DIR/created" ]; then
        (create) >>"$DIR/log/setup.log" 2>&1 &
        wait $! || die "cannot create the cluster: see $DIR/log/setup.log"
        touch "$DIR/created"
    fi

    for setting in listen_addresses=127.0.0.1 "port=$PORT" \
        unix_socket_directories= "$@"; do
        options+=(-c "$setting")
    done

    spawn postgres "${AS_OWNER[@]}" "$BIN/postgres" -D "$CLUSTER/data" \
        "${options[@]}" 9<"$DIR/cluster"
    await ready postgres

    echo "UPLOAD_DATABASE=postgresql://upload:$(<"$DIR/cluster/password")@127.0.0.1:$PORT/upload"
}

main "$@"
