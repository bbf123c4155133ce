#!/bin/bash
# build: compile build/ngx_http_upload_module.so (the default command)

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"

build_module

if [ -z "$MODULE" ]; then
    say "Built $NGINX"
elif [ "${SANITIZE:-0}" != 0 ]; then
    say "Built $MODULE"
else
    say "Built $BUILD/${MODULE##*/}"
fi
