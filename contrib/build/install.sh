#!/bin/bash
# install: build the module and copy it into the modules folder of your nginx

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"

# option NAME: its value among the arguments that nginx was configured with.
option() {
    "$nginx" -V 2>&1 | sed -n "s/.* --$1='\{0,1\}\([^ ']*\).*/\1/p"
}

build_module
[ -n "$MODULE" ] || die "STATIC=1 builds no module to install"

nginx=$(command -v "${NGINX_BINARY:-nginx}") ||
    die "cannot find ${NGINX_BINARY:-nginx}: set NGINX_BINARY to its path"

# A module loads only into the version and the options that it was built for.
printf 'load_module "%s"; pid nginx.pid; error_log stderr; events {}\n' "$MODULE" \
    >"$WORK/probe.conf"
"$nginx" -t -q -p "$WORK/" -c probe.conf -e stderr ||
    die "$nginx cannot load this build.  Set NGINX_SRC to the sources of its" \
        "version, and, if it lacks --with-compat, NGINX_CONFIGURE to its arguments"

prefix=$(option prefix)
folder=${MODULES_DIR:-$(option modules-path)}
folder=${folder:-modules}
[[ $folder == /* ]] || folder=${prefix:-/usr/local/nginx}/$folder
target=$folder/${MODULE##*/}

copy=(install -D -m 644 "$MODULE" "${DESTDIR:-}$target")
"${copy[@]}" 2>/dev/null || as_root "${copy[@]}"

say "Installed ${DESTDIR:-}$target.  Put this line at the top of nginx.conf:"
echo "load_module $target;"
