#!/bin/bash
# test [FILE...]: run the tests in t/ on PostgreSQL and Ceph (or STORE=swift)

# shellcheck source=contrib/build/lib/harness.sh
. "$(dirname -- "$0")/lib/harness.sh"

options=() paths=() scripts=() units=()

for argument; do
    case $argument in
    -*) options+=("$argument") ;;
    *) paths+=("$(realpath -e --relative-base="$ROOT" -- "$argument")") ;;
    esac
done

cd "$ROOT" || exit

if ((${#paths[@]} == 0)); then
    # These folders have commands of their own, and not every nginx has HTTP/3.
    mapfile -t paths < <(find t -mindepth 1 -maxdepth 1 \
        ! -name clients ! -name chaos ! -name fuzz ! -name bench ! -name http3)

    [ ! -d "${NGINX_SRC:-$NGINX_DEV}/src/http/v3" ] || paths+=(t/http3)
fi

while read -r file; do
    case $file in
    *.t) scripts+=("$file") ;;
    t/unit/*.c) units+=("$(basename "$file" .c).t") ;;
    esac
done < <(find "${paths[@]}" -type f | LC_ALL=C sort)

((${#scripts[@]} + ${#units[@]})) || die "no tests in ${paths[*]}"

if ((${#scripts[@]})); then
    # A test file names further packages in a line "# needs: PACKAGE...".
    read -ra packages < <(sed -n 's/^# needs: //p' "${scripts[@]}" | xargs)
    need "${packages[@]}"
    use_harness
else
    need perl
    configure_nginx
fi

if ((${#units[@]})); then
    out=${WORK#"$ROOT"/}/unit
    units=("${units[@]/#/$out/}")
    nginx_includes
    make -s -j "${JOBS:-$(nproc)}" -f contrib/build/lib/unit.mk OUT="$out" \
        CC="${CC:-cc}" SANITIZERS="$SANITIZERS" INCLUDES="${INCLUDES[*]}" "${units[@]}"
fi

prove -j "${JOBS:-4}" --timer "${options[@]}" "${scripts[@]}" "${units[@]}"
