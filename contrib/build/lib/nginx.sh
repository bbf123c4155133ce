# Configures and compiles the module, and nginx itself where the installed one
# will not do.  Each kind of build has a folder under build/ that links to
# nginx's sources and to ours, so neither tree is written to.
# shellcheck shell=bash

# shellcheck source=contrib/build/lib/common.sh
. "$(dirname -- "${BASH_SOURCE[0]}")/common.sh"

NGINX_DEV=/usr/share/nginx/src
SANITIZERS='-fsanitize=address,undefined -fno-omit-frame-pointer'

# Sets NGINX_TREE (the sources), WORK (the build's folder), CONFIGURE (its
# arguments), NGINX (the binary) and MODULE (empty when it is linked in).
choose_nginx() {
    local name=nginx-dev cc_opt='-g -O2 -fPIC -Werror' ld_opt=''

    need make libpcre2-dev zlib1g-dev "${LIBRARIES[@]}"
    [ -n "${CC:-}" ] || need gcc libc6-dev

    if [ -n "${NGINX_SRC:-}" ]; then
        NGINX_TREE=$(realpath -m -- "$NGINX_SRC")
        [ -f "$NGINX_TREE/src/core/nginx.c" ] ||
            die "NGINX_SRC=$NGINX_SRC is not a tree of nginx's sources"
        name=nginx-$(sed -n 's/^#define NGINX_VERSION *"\(.*\)"/\1/p' \
            "$NGINX_TREE/src/core/nginx.h")
    elif [ "${SANITIZE:-0}${STATIC:-0}" != 00 ]; then
        debian_source nginx
        NGINX_TREE=$BUILD/source/nginx/tree
        name=nginx-debian
    else
        need nginx nginx-dev
        NGINX_TREE=$NGINX_DEV
        [ -d "$NGINX_TREE" ] ||
            die "set NGINX_SRC to the sources of the nginx that you run"
    fi

    if [ -n "${NGINX_CONFIGURE:-}" ]; then
        eval "CONFIGURE=($NGINX_CONFIGURE)"
    elif [ "$NGINX_TREE" = "$NGINX_DEV" ]; then
        # shellcheck source=/dev/null
        . "$NGINX_DEV/conf_flags"
        CONFIGURE=("${NGX_CONF_FLAGS[@]}")
    else
        CONFIGURE=(--with-compat --with-debug --with-threads
            --with-http_{ssl,v2,auth_request,realip,stub_status}_module)
        [ ! -d "$NGINX_TREE/src/http/v3" ] || CONFIGURE+=(--with-http_v3_module)
    fi

    if [ "${SANITIZE:-0}" != 0 ]; then
        name+=-sanitize
        # nginx copies empty strings through null pointers, and by default
        # reads HTTP/2 frames with unaligned loads.
        cc_opt="-g -O1 -fPIC -Werror -DNGX_DEBUG_PALLOC=1 $SANITIZERS"
        cc_opt+=' -fno-sanitize=nonnull-attribute -DNGX_HAVE_NONALIGNED=0'
        ld_opt=$SANITIZERS
    else
        cc_opt+=' -fstack-protector-strong -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2'
    fi

    [ "${STATIC:-0}" = 0 ] || name+=-static
    [ -z "${CC:-}" ] || name+=-$(basename -- "${CC##* }")

    WORK=$BUILD/$name
    NGINX=$WORK/objs/nginx
    MODULE=$WORK/objs/ngx_http_upload_module.so
    # shellcheck disable=SC2034 # the commands that start nginx use it
    [ "$NGINX_TREE" != "$NGINX_DEV" ] || NGINX=/usr/sbin/nginx

    CONFIGURE=("--with-cc=${CC:-cc}" "--with-cc-opt=$cc_opt ${CFLAGS:-}"
        "--with-ld-opt=$ld_opt ${LDFLAGS:-}" "${CONFIGURE[@]}")

    if [ "${STATIC:-0}" = 0 ]; then
        CONFIGURE+=(--add-dynamic-module=.)
    else
        CONFIGURE+=(--add-module=.)
        MODULE=
    fi
}

# Runs nginx's configure, unless nothing that it reads has changed.
configure_nginx() {
    choose_nginx

    local inputs configure=$NGINX_TREE/configure
    [ -f "$configure" ] || configure=$NGINX_TREE/auto/configure

    inputs=$(
        printf '%s\n' "$NGINX_TREE" "${CONFIGURE[@]}"
        cat "$ROOT/config" "$ROOT/config.make" "$NGINX_TREE/src/core/nginx.h"
        cd "$ROOT" && find ngx_http_upload_module -name '*.[ch]' \
            -o -name '*.sql' -o -name '*.sh' | LC_ALL=C sort
    )
    [ "$inputs" != "$(cat "$WORK/inputs" 2>/dev/null)" ] || return 0

    say "Configuring ${WORK#"$ROOT"/}"
    rm -rf "$WORK"
    mkdir -p "$WORK"
    ln -s "$NGINX_TREE"/{auto,src} ../../{config,config.make} \
        ../../ngx_http_upload_module "$WORK"
    logged "$WORK/configure.log" \
        env -C "$WORK" -u CFLAGS sh "$configure" "${CONFIGURE[@]}"
    printf '%s\n' "$inputs" >"$WORK/inputs"
}

make_nginx() {
    make -s -C "$WORK" -f objs/Makefile -j "${JOBS:-$(nproc)}" "$@"
}

# Builds the module, as build/ngx_http_upload_module.so.
build_module() {
    configure_nginx

    if [ -z "$MODULE" ]; then
        make_nginx binary
        return
    fi

    make_nginx modules
    [ "${SANITIZE:-0}" != 0 ] || install -C -m 644 "$MODULE" "$BUILD"
}

# Builds the module and an nginx that can load it.
build_server() {
    build_module
    [ "$NGINX_TREE" = "$NGINX_DEV" ] || make_nginx binary
}

# The -I options of the configured build, relative to ROOT, in INCLUDES.
nginx_includes() {
    local dir
    INCLUDES=()
    while read -r dir; do
        INCLUDES+=("-I$(cd "$WORK" && realpath -m --relative-base="$ROOT" -- "$dir")")
    done < <(sed -n '/^ALL_INCS/,/^$/s/.*-I \([^ ]*\).*/\1/p' "$WORK/objs/Makefile")
}
