#!/bin/bash
# lint [FILE...]: run each language's linter

# shellcheck source=contrib/build/lib/nginx.sh
. "$(dirname -- "$0")/lib/nginx.sh"

ESLINT=(eslint@9.17.0 @eslint/js@9.17.0 eslint-plugin-html@8.1.2 globals@15.14.0)

lint_c() {
    local file sources=() status=0

    for file; do
        [[ $file == *.h ]] || sources+=("$file")
    done

    if LC_ALL=C grep -nHE '^.{81}|[[:blank:]]$|'$'\t' "$@"; then
        say "The lines above are over 80 columns, end in a blank or hold a tab."
        status=1
    fi

    ((${#sources[@]})) || return $status

    printf '%s\0' "${sources[@]}" | xargs -0 -P "${JOBS:-$(nproc)}" -I {} \
        clang-tidy --quiet {} -- -fno-caret-diagnostics -W -Wall \
        -Wno-unused-parameter "${INCLUDES[@]}" -It/unit || status=1
    return $status
}

prepare_c() {
    need clang-tidy
    configure_nginx
    make_nginx objs/addon/upload_sql/ngx_http_upload_sql.h
    nginx_includes
}

prepare_shell() { need shellcheck; }
lint_shell() { shellcheck "$@"; }

prepare_perl() { need libperl-critic-perl; }
lint_perl() { perlcritic --quiet --profile .perlcriticrc "$@"; }

prepare_python() { need pyflakes3 mypy; }

# One file at a time, as each is a program; tests need no annotations.
lint_python() {
    local file strict status=0
    pyflakes3 "$@" || status=1

    for file; do
        strict=--disallow-untyped-defs
        [[ $file != t/* ]] || strict=--allow-untyped-defs
        mypy --cache-dir "$BUILD/mypy" --ignore-missing-imports --no-error-summary \
            --disable-error-code import "$strict" "$file" || status=1
    done
    return $status
}

# Debian's ESLint cannot parse current JavaScript.
prepare_javascript() {
    [ "$(cat "$BUILD/eslint/installed" 2>/dev/null)" != "${ESLINT[*]}" ] || return 0

    command -v npm >/dev/null || need nodejs npm
    logged "$BUILD/eslint/log" npm install --prefix "$BUILD/eslint" --ignore-scripts \
        --no-audit --no-fund "${ESLINT[@]}"
    echo "${ESLINT[*]}" >"$BUILD/eslint/installed"
}

lint_javascript() {
    NODE_PATH=$BUILD/eslint/node_modules "$BUILD/eslint/node_modules/.bin/eslint" \
        --config contrib/lint/eslint.config.cjs --max-warnings 0 "$@"
}

prepare_go() { command -v go >/dev/null || need golang-go; }

lint_go() {
    local dir status=0

    if gofmt -l "$@" | grep .; then
        say "The files above need gofmt."
        status=1
    fi

    while read -r dir; do
        (cd "$dir" && go vet .) || status=1
    done < <(dirname -- "$@" | sort -u)
    return $status
}

language_of() {
    case $1 in
    *.c | *.h) echo c ;;
    *.sh | config | config.make | .ci/run) echo shell ;;
    *.pm | *.pl | *.t) echo perl ;;
    *.py) echo python ;;
    *.js | *.mjs | *.cjs | *.html) echo javascript ;;
    *.go) echo go ;;
    esac
}

declare -A files
paths=() failed=()

for argument; do
    paths+=("$(realpath -e --relative-base="$ROOT" -- "$argument")")
done

cd "$ROOT" || exit

while read -r file; do
    language=$(language_of "${file#./}")
    [ -z "$language" ] || files[$language]+=${file#./}$'\n'
done < <(find "${paths[@]:-.}" \( -path ./build -o -path ./.run -o -name .git \
    -o -name node_modules \) -prune -o -type f -print | LC_ALL=C sort)

for language in shell perl python javascript go c; do
    [ -n "${files[$language]:-}" ] || continue
    mapfile -t group < <(printf %s "${files[$language]}")

    "prepare_$language"
    say "Linting ${#group[@]} $language files"
    "lint_$language" "${group[@]}" || failed+=("$language")
done

((${#failed[@]} == 0)) || die "lint failed for: ${failed[*]}"
