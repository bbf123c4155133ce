#!/bin/bash
# deb: make build/libnginx-mod-http-upload_*.deb for Debian's nginx

# shellcheck source=contrib/build/lib/common.sh
. "$(dirname -- "$0")/lib/common.sh"

need build-essential debhelper nginx nginx-dev "${LIBRARIES[@]}"

# dpkg-buildpackage writes into the tree and beside it, so it gets a copy.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/tree"
cp -R "$ROOT"/{config,config.make,ngx_http_upload_module,docs,contrib/debian} "$work/tree"
sed -e 1,2d -e 's/^$/./' -e 's/^/ /' "$ROOT/LICENSE" >>"$work/tree/debian/copyright"

say "Building the package"
logged "$BUILD/deb.log" env -C "$work/tree" dpkg-buildpackage -b --no-sign

rm -f "$BUILD"/libnginx-mod-http-upload*.deb
cp "$work"/*.deb "$BUILD"
say "Built" "$BUILD"/libnginx-mod-http-upload_*.deb
