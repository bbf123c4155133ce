# Sets up what the Perl harness in t/lib needs.
# shellcheck shell=bash

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "${BASH_SOURCE[0]}")/nginx.sh"
# shellcheck source=contrib/build/lib/services.sh
. "$ROOT/contrib/build/lib/services.sh"

# Debian has no package of Test::Nginx, but one source package carries 0.17.
use_test_nginx() {
    local package=libnginx-mod-http-subs-filter lib=$BUILD/test-nginx
    perl -e 'exit !grep { -f "$_/Test/Nginx/Socket.pm" } @INC' && return

    if [ ! -d "$lib" ]; then
        debian_source $package \
            ed4ddbcf0c434f4a1e97b61251a63ace759792764bd5cb79ff20efe348db8db3
        rm -rf "$lib.new"
        cp -R "$BUILD/source/$package/tree/test/lib" "$lib.new"
        # That copy lacks a closing brace.
        sed -i '724a\    }' "$lib.new/Test/Nginx/Socket.pm"
        mv "$lib.new" "$lib"
    fi
    PERL5LIB+=:$lib
}

# Builds the module and exports the harness's environment, services included.
use_harness() {
    need perl openssl curl nghttp2-client procps libdbd-pg-perl libjson-xs-perl \
        libio-socket-ssl-perl libprotocol-http2-perl libtest-base-perl \
        libtest-longstring-perl libtext-diff-perl liblist-moreutils-perl \
        libhttp-message-perl
    build_server

    export PERL5LIB=$ROOT/t/lib${PERL5LIB:+:$PERL5LIB}
    use_test_nginx

    export TEST_ROOT=$ROOT TEST_NGINX_BINARY=$NGINX TEST_MODULE=$MODULE
    export UBSAN_OPTIONS=print_stacktrace=1
    # Before gcc 14, ASan guesses where a library's thread-local data lies, and
    # the leak check crashes whenever the guess is wrong.
    export ASAN_OPTIONS=detect_odr_violation=0:intercept_tls_get_addr=0${ASAN_OPTIONS:+:$ASAN_OPTIONS}
    export LSAN_OPTIONS="suppressions='$ROOT/t/lib/leaks.supp':print_suppressions=0"

    use_services
}
