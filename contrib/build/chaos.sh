#!/bin/bash
# chaos [OPTION...]: upload under crashes and faults, and check the promises (--help)

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"
# shellcheck source=contrib/build/lib/services.sh
. "$ROOT/contrib/build/lib/services.sh"

need python3 python3-psycopg2
build_server
use_services

export TEST_ROOT=$ROOT TEST_NGINX_BINARY=$NGINX TEST_MODULE=$MODULE
export ASAN_OPTIONS=detect_odr_violation=0:detect_leaks=0

/usr/bin/python3 -B "$ROOT/t/chaos/campaign.py" "$@"
