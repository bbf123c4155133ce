"""Runs one of Swift's servers, or writes its rings, out of a private folder.

Swift's own launchers insist on /etc/swift/swift.conf and on syslog, and fall
back to UDP port 514 without it.

    swift_launch.py ETC proxy|object|container|account
    swift_launch.py ETC rings PROXY-PORT
"""

import array
import logging
import sys

from swift.common import utils


def write_rings(etc: str, proxy_port: int) -> None:
    from swift.common.ring import RingData

    for offset, name in enumerate(("object", "container", "account"), 1):
        device = {"id": 0, "region": 1, "zone": 1, "weight": 1, "device": "d",
                  "ip": "127.0.0.1", "port": proxy_port + offset}
        ring = RingData([array.array("H", [0, 0])], [device], 31)
        ring.save(f"{etc}/{name}.ring.gz")


def serve(etc: str, server: str) -> None:
    from swift.common import wsgi

    utils.eventlet_monkey_patch()
    section = "proxy-server" if server == "proxy" else "server"
    conf, log, name = wsgi._initrp(f"{etc}/{server}.conf", section)
    wsgi.run_server(conf, log, wsgi.get_socket(conf),
                    global_conf={"log_name": name})


def log_to_stderr(*_args: object, **_kwargs: object) -> logging.Handler:
    return logging.StreamHandler(sys.__stderr__)


def main(etc: str, what: str, *rest: str) -> None:
    utils.set_swift_dir(etc)
    utils.ThreadSafeSysLogHandler = log_to_stderr

    if what == "rings":
        write_rings(etc, int(rest[0]))
    else:
        serve(etc, what)


if __name__ == "__main__":
    main(*sys.argv[1:])
