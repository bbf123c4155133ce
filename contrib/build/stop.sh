#!/bin/bash
# stop: stop what "run" started, and keep its data

# shellcheck source=contrib/build/lib/common.sh
. "$(dirname -- "$0")/lib/common.sh"
# shellcheck source=contrib/build/lib/stack.sh
. "$ROOT/contrib/build/lib/stack.sh"

[ -d "$RUN_DIR" ] || {
    say "Nothing was started in $RUN_DIR"
    exit
}

stop_stack
say "Stopped.  The data stays in $RUN_DIR"
