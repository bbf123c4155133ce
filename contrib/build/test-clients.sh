#!/bin/bash
# test-clients [FILES]: run real clients against the module (t/clients)

# What the clients need is declared in t/clients and installed under
# build/clients, which the tests know as TEST_CLIENTS:
#
#   NAME.debian             Debian packages, one a line
#   NAME.requirements.txt   PyPI packages, into venv/
#   NAME/package.json       npm packages, into NAME/, a copy of that folder
#   NAME/go.mod             a Go program, built as bin/NAME
#
# A NAME is left out if there are tests NAME*.t and none of them is to run.

# shellcheck source=contrib/build/lib/harness.sh
. "$(dirname -- "$0")/lib/harness.sh"

shopt -s nullglob

export TEST_CLIENTS=$BUILD/clients
options=() scripts=()

# wanted NAME
wanted() {
    local own=("t/clients/$1"*.t)
    ((${#own[@]} == 0)) || [[ " ${scripts[*]}" == *" t/clients/$1"* ]]
}

install_debian() {
    local packages
    read -ra packages < <(sed 's/#.*//' "$2" | xargs)
    need "${packages[@]}"
}

install_pypi() {
    local venv=$TEST_CLIENTS/venv
    cmp -s "$2" "$venv/$1.installed" && return

    say "Installing $2"
    need python3-venv
    [ -x "$venv/bin/pip" ] || /usr/bin/python3 -m venv "$venv"
    logged "$TEST_CLIENTS/$1.pip.log" "$venv/bin/pip" install -r "$2"
    cp "$2" "$venv/$1.installed"
}

install_npm() {
    local dir=$TEST_CLIENTS/$1 verb=install pins
    mkdir -p "$dir"
    cp -R "${2%/*}/." "$dir"

    pins=$(cat "${2%/*}"/package*.json | sha256sum)
    [ ! -f "$dir/installed" ] || [ "$(<"$dir/installed")" != "$pins" ] || return 0

    say "Installing $2"
    command -v npm >/dev/null || need nodejs npm
    [ ! -f "${2%/*}/package-lock.json" ] || verb=ci
    logged "$TEST_CLIENTS/$1.npm.log" \
        env -C "$dir" npm "$verb" --ignore-scripts --no-audit --no-fund
    echo "$pins" >"$dir/installed"
}

install_go() {
    command -v go >/dev/null || need golang-go
    logged "$TEST_CLIENTS/$1.go.log" \
        env -C "${2%/*}" go build -buildvcs=false -o "$TEST_CLIENTS/bin/$1" .
}

# each INSTALLER SUFFIX: for every wanted file t/clients/NAME + SUFFIX
each() {
    local file name
    for file in t/clients/*"$2"; do
        name=${file#t/clients/}
        name=${name%"$2"}
        ! wanted "$name" || "$1" "$name" "$file"
    done
}

for argument; do
    case $argument in
    -*) options+=("$argument") ;;
    *) scripts+=("$(realpath -e --relative-base="$ROOT" -- "$argument")") ;;
    esac
done

cd "$ROOT" || exit

((${#scripts[@]})) || scripts=(t/clients/*.t)
((${#scripts[@]})) || die "no tests in t/clients"

mkdir -p "$TEST_CLIENTS/bin"

each install_debian .debian
each install_pypi .requirements.txt
each install_npm /package.json
each install_go /go.mod

use_harness

prove -j "${JOBS:-2}" --timer "${options[@]}" "${scripts[@]}"
