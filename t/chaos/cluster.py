"""The processes under test: nginx nodes and their PostgreSQL."""

import asyncio
import contextlib
import os
import random
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import psycopg2

from wire import LOOPBACK

KEY = "alice", "alice-secret-0123456789abcdef"
BUCKET = "chaos"
WORKERS = 2

SMALL_PART = 48 << 10
LARGE_PART = 5 << 20

# Seconds.  Uploads that their clients will abandon get the brief life.
LOCK_TIMEOUT = 2
STORE_TIMEOUT = 3
BRIEF_LIFE = 8
PATIENCE = int(os.environ.get("TEST_PATIENCE", 90))

LOCATIONS = f"""
    location /small/  {{ upload_api figshare; upload_part_size {SMALL_PART}; }}
    location /large/  {{ upload_api figshare; }}
    location /files/  {{ upload_api tus; }}
    location /api/v1/ {{ upload_api scdi; }}
    location /upyun/  {{ upload_api upyun; }}
    location /        {{ upload_api s3; }}
"""


# Below the ports of outgoing connections, which could take one whose server is down.
PORTS = iter(random.SystemRandom().sample(range(2000, 6800), 4800))


def free_port():
    for port in PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((LOOPBACK, port))
            return port
    raise RuntimeError("no port is free")


async def until(condition, pause=0.05):
    """Whether the condition came true in time."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(pause)
    return True


def read(path):
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def send_signal(pid, number):
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


class Postgres:
    def __init__(self, folder):
        self.folder = folder / "postgres"
        self.port = free_port()
        self.session = None

    async def script(self, action, *arguments, **env):
        child = await asyncio.create_subprocess_exec(
            os.environ["TEST_ROOT"] + "/contrib/stack/postgres.sh", action, self.folder,
            *arguments, stdout=subprocess.PIPE, env={**os.environ, **env})
        out, _ = await child.communicate()
        if child.returncode:
            raise RuntimeError(f"cannot {action} PostgreSQL")
        return out.decode().strip()

    # Without fsync, what was committed still survives a crash of the server.
    async def start(self):
        out = await self.script("start", str(self.port), "fsync=off", "shared_buffers=32MB",
                                "max_connections=200")
        self.uri = out.split("=", 1)[1]

    async def stop(self, crash):
        self.session = None
        await self.script("stop", STOP_SIGNAL="QUIT" if crash else "INT")

    def query(self, text):
        if self.session is None:
            self.session = psycopg2.connect(self.uri)
            self.session.autocommit = True
        with self.session.cursor() as cursor:
            cursor.execute(text)
            return cursor.fetchall()


class Node:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.brief_port = free_port()
        self.master = None
        self.killed = set()

    def configure(self, database, store, store_port, receiver_port):
        module = os.environ["TEST_MODULE"]
        temp = " ".join(f"{kind}_temp_path temp;"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        files = {
            "keys": "%s %s *\n" % KEY,
            "secret": "whsec_" + "A" * 32,
            "credentials": "[default]\naws_access_key_id = %s\naws_secret_access_key = %s\n"
                           % store.key,
            "nginx.conf": f"""
                {f'load_module "{module}";' if module else ''}
                {'user root;' if os.geteuid() == 0 else ''}
                daemon off;
                pid nginx.pid;
                error_log error.log {os.environ.get('TEST_LOG_LEVEL', 'info')};
                worker_processes {WORKERS};
                events {{ worker_connections 1000; }}
                http {{
                    {temp}
                    log_format uploads '$time_iso8601 $pid "$request" $status $request_time '
                                       '$upload_id $upload_part "$upload_error"';
                    access_log access.log uploads;
                    upstream s3 {{ server {LOOPBACK}:{store_port}; keepalive 16; }}
                    upload_database "{database}?sslmode=disable" timeout=3s;
                    upload_storage main http://s3/{store.bucket}/{store.prefix[:-1]}
                        host={LOOPBACK} credentials=credentials timeout={STORE_TIMEOUT}s;
                    upload_webhook app http://{LOOPBACK}:{receiver_port}/ secret_file=secret;
                    upload_notify app;
                    upload_keys keys;
                    upload_bucket {BUCKET};
                    upload_part_size {LARGE_PART};
                    upload_lock_timeout {LOCK_TIMEOUT}s;
                    server {{
                        listen {LOOPBACK}:{self.port};
                        upload_expires 1h;
                        {LOCATIONS}
                    }}
                    server {{
                        listen {LOOPBACK}:{self.brief_port};
                        upload_expires {BRIEF_LIFE}s;
                        {LOCATIONS}
                    }}
                }}"""}

        self.folder.mkdir()
        for name, text in files.items():
            (self.folder / name).write_text(text)

    def processes(self):
        pid = self.master.pid
        return [int(child) for child in read(f"/proc/{pid}/task/{pid}/children").split()]

    async def await_workers(self, old=()):
        def serving():
            if self.master.poll() is not None:
                raise RuntimeError("nginx has exited:\n" + self.log()[-2000:])
            new = (pid for pid in self.processes() if pid not in old)
            return sum("worker" in read(f"/proc/{pid}/cmdline") for pid in new) >= WORKERS

        if not await until(serving):
            raise RuntimeError("nginx starts no workers")

    async def start(self):
        with open(self.folder / "error.log", "a") as log:
            self.master = subprocess.Popen(
                [os.environ["TEST_NGINX_BINARY"], "-p", f"{self.folder}/", "-c", "nginx.conf",
                 "-e", "stderr"], stdout=log, stderr=log, start_new_session=True)
        await self.await_workers()

    async def reload(self):
        old = self.processes()
        self.master.send_signal(signal.SIGHUP)
        await self.await_workers(old)

    def kill_worker(self, pid):
        self.killed.add(pid)
        send_signal(pid, signal.SIGKILL)

    async def kill(self):
        if self.master and self.master.poll() is None:
            self.master.send_signal(signal.SIGSTOP)
            workers = self.processes()
            self.killed.update(workers)
            os.killpg(self.master.pid, signal.SIGKILL)
            self.master.wait()

            # Their listening sockets must be closed before the next start.
            await until(lambda: not any(read(f"/proc/{pid}/cmdline") or sockets_of(pid)
                                        for pid in workers))

    async def quit(self):
        self.master.send_signal(signal.SIGQUIT)
        return await until(lambda: self.master.poll() is not None)

    def log(self):
        return read(self.folder / "error.log")

    def troubles(self):
        """Alerts and crashes, but for the deaths that were ordered."""
        for line in re.findall(r"^.*(?:\[(?:alert|emerg)\]|Sanitizer|runtime error:).*",
                               self.log(), re.M):
            death = re.search(r"process (\d+) exited on signal 9|was locked by (\d+)", line)
            if death and int(death[1] or death[2]) in self.killed:
                continue

            # The master may write to a killed worker before it learns of its death.
            if not re.search(r"sendmsg\(\) failed \((32|104):", line):
                yield line


def sockets_of(pid):
    links = set()
    with contextlib.suppress(OSError):
        for name in os.listdir(f"/proc/{pid}/fd"):
            with contextlib.suppress(OSError):
                links.add(os.readlink(f"/proc/{pid}/fd/{name}"))
    return links


def worker_behind(nodes, link):
    """The node and the worker at the other end of a connection, if it lives."""
    ends = f":{link.peer_port():04X} 0100007F:{link.writer.get_extra_info('sockname')[1]:04X} 01 "
    row = re.search(ends + ".*", read("/proc/net/tcp"))

    for node in nodes if row else ():
        for pid in node.processes():
            if f"socket:[{row[0].split()[8]}]" in sockets_of(pid):
                return node, pid
    return None, None
