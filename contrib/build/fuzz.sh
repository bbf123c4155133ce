#!/bin/bash
# fuzz [SECONDS]: fuzz each parser that long (10), or those named after it

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"

seconds=${1:-10}
names=("${@:2}")

# libFuzzer takes 0 for "forever".
[[ $seconds =~ ^[1-9][0-9]*$ ]] || die "usage: ./build.sh fuzz [SECONDS [TARGET...]]"

cd "$ROOT" || exit

((${#names[@]})) || mapfile -t names < <(basename -s .c t/fuzz/*.c)

for name in "${names[@]}"; do
    [ -f "t/fuzz/$name.c" ] || die "there is no fuzz target t/fuzz/$name.c"
done

need clang libclang-rt-dev
configure_nginx
nginx_includes

out=${WORK#"$ROOT"/}/fuzz
programs=("${names[@]/#/$out/}")

make -s -j "${JOBS:-$(nproc)}" -f contrib/build/lib/fuzz.mk OUT="$out" \
    SANITIZERS="$SANITIZERS" INCLUDES="${INCLUDES[*]}" "${programs[@]/%/.fuzz}"

# plant NAME FOLDER: turns each line of the target's seeds into a file.
plant() {
    local line number=0
    mkdir -p "$2"
    [ -f "t/fuzz/$1.seeds" ] || return 0

    while IFS= read -r line; do
        number=$((number + 1))
        printf '%b' "$line" >"$2/seed-$number"
    done <"t/fuzz/$1.seeds"
}

# The targets free many small pieces, which the default would hoard.
export ASAN_OPTIONS=quarantine_size_mb=16${ASAN_OPTIONS:+:$ASAN_OPTIONS}

failed=()

# The inputs found so far stay in build/fuzz/, and the next run starts there.
for name in "${names[@]}"; do
    state=$BUILD/fuzz/$name
    plant "$name" "$state/corpus"

    if "$out/$name.fuzz" -max_total_time="$seconds" -max_len=16384 -timeout=20 \
        -artifact_prefix="$state/" "$state/corpus" >"$state/log" 2>&1; then
        say "$name: $(tail -n 1 "$state/log")"
    else
        tail -n 60 "$state/log" >&2
        say "$name: FAILED; to repeat it, give $out/$name.fuzz the file named above"
        failed+=("$name")
    fi
done

((${#failed[@]} == 0)) || die "faults in: ${failed[*]}"
