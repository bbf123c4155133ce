#!/bin/bash
# Runs contrib/build/COMMAND.sh, whose second line is its entry in the help.
set -euo pipefail

commands=$(dirname -- "$(realpath -- "$0")")/contrib/build
command=${1:-build}

usage() {
    echo "Usage: ./build.sh [COMMAND]"
    echo
    for file in "$commands"/*.sh; do
        sed -n '2s/^# \([^:]*\): */\1\t/p' "$file"
    done | awk -F '\t' '{ printf "  %-22s%s\n", $1, $2 }'
}

case $command in
help | -h | --help)
    usage
    exit
    ;;
esac

if [[ $command == */* || ! -f $commands/$command.sh ]]; then
    echo "build.sh: unknown command \"$command\"" >&2
    usage >&2
    exit 2
fi

exec bash "$commands/$command.sh" "${@:2}"
