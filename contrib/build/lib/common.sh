# What every command of build.sh starts with.
# shellcheck shell=bash
set -euo pipefail

ROOT=$(realpath -- "$(dirname -- "${BASH_SOURCE[0]}")/../../..")
BUILD=$ROOT/build
PATH=$PATH:/usr/sbin:/sbin

# shellcheck disable=SC2034 # the commands that compile use it
LIBRARIES=(pkgconf libpq-dev libssl-dev libjansson-dev libexpat1-dev libisal-dev)

say() { printf '%s\n' "$*" >&2; }

die() {
    say "build.sh: $*"
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo -- "$@"; fi
}

# logged LOG COMMAND...: runs it quietly, and shows the log's end if it fails.
logged() {
    local log=$1
    shift
    mkdir -p "${log%/*}"
    "$@" >"$log" 2>&1 && return
    tail -n 30 "$log" >&2
    die "a step failed; its whole output is in $log"
}

installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed* ]]
}

# need PACKAGE...: names the Debian packages that are missing and installs them.
# On other systems the tool that is missing will speak for itself.
need() {
    local package missing=()
    command -v dpkg-query >/dev/null || return 0

    for package; do
        installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    say "Installing missing packages: ${missing[*]}"
    if ((EUID != 0)) && ! { command -v sudo >/dev/null && sudo true; }; then
        die "run this as root first:" \
            "apt-get install --no-install-recommends ${missing[*]}"
    fi

    local apt=(env DEBIAN_FRONTEND=noninteractive
        apt-get -o DPkg::Lock::Timeout=300)
    as_root "${apt[@]}" -qq update ||
        say "apt-get update failed; trying the package lists at hand"
    logged "$BUILD/apt.log" \
        as_root "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
}

# debian_source PACKAGE [SHA256]: unpacks the upstream tarball of that source
# package, once, into build/source/PACKAGE/tree.  It uses a private copy of
# apt's sources, so it needs neither root nor deb-src lines.
debian_source() {
    local dir=$BUILD/source/$1 state=$BUILD/source/apt
    [ -d "$dir/tree" ] && return

    say "Fetching Debian's source package $1"
    rm -rf "$dir"
    mkdir -p "$dir/unpacking" "$state"/{lists/partial,cache,none}

    local keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    # shellcheck disable=SC2016 # apt expands these
    apt-get indextargets --no-release-info \
        --format '$(REPO_URI) $(RELEASE) $(COMPONENT)' 'Created-By: Packages' |
        awk -v key="$keyring" '$1 ~ /\/(debian|debian-security)\/$/ && $3 == "main" {
            print "deb-src [signed-by=" key "]", $0 }' |
        sort -u >"$state/sources.list"
    [ -s "$state/sources.list" ] || die "apt knows no Debian mirror to fetch $1 from"

    local apt=(apt-get -o "Dir::Etc::SourceList=$state/sources.list"
        -o "Dir::Etc::SourceParts=$state/none" -o "Dir::Cache=$state/cache"
        -o "Dir::State::Lists=$state/lists")
    logged "$dir/log" "${apt[@]}" update
    logged "$dir/log" env -C "$dir" "${apt[@]}" source --download-only --tar-only "$1"

    local tarball=("$dir"/*.orig.tar.[gx]z)
    [ -z "${2:-}" ] || [ "$(sha256sum <"${tarball[0]}")" = "$2  -" ] ||
        die "${tarball[0]} does not have the SHA-256 $2"

    tar -xf "${tarball[0]}" -C "$dir/unpacking" --strip-components=1 --no-same-owner
    mv "$dir/unpacking" "$dir/tree"
}
