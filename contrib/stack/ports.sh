# shellcheck shell=bash

# listening PORT: whether anything listens there, without connecting to it.
listening() {
    grep -qsE "^ *[0-9]+: [0-9A-F]+:$(printf %04X "$1") [0-9A-F:]+ 0A " \
        /proc/net/tcp /proc/net/tcp6
}
