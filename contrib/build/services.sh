#!/bin/bash
# services start|stop DIR: keep PostgreSQL and a store up, for TEST_SERVICES=DIR

# shellcheck source=contrib/build/lib/common.sh
. "$(dirname -- "$0")/lib/common.sh"
# shellcheck source=contrib/build/lib/services.sh
. "$ROOT/contrib/build/lib/services.sh"

case ${1:-}:$# in
start:2) start_services "$2" postgres "${STORE:-ceph}" ;;
start:[3-5]) start_services "${@:2}" ;;
stop:2) stop_services "$2" ;;
*) die "usage: ./build.sh services start DIR [postgres ceph swift] | stop DIR" ;;
esac
