"""Which faults there are, when they strike, and those that end or stop processes.

A fault lies in wait for one kind of call to the store, the database or the
receiver, so it always meets work in progress.  It counts once it has struck.
"""

import asyncio
import signal
import time
from collections import Counter

from cluster import LOCK_TIMEOUT, send_signal, worker_behind

WRITES = ("PutObject", "UploadPart", "PutStaged")
LEASED = (*WRITES, "UploadPartCopy", "CompleteMultipartUpload")
CHANGES = (*LEASED, "CreateMultipartUpload", "AbortMultipartUpload", "DeleteObjects")
CALLS = (*CHANGES, "GetObject", "HeadObject", "ListObjects")
COMMITS = ("create_upload", "set_multipart", "begin_part", "commit_part", "begin_append",
           "commit_piece", "finish", "claim", "plan", "note_create", "fill_slot", "seal",
           "publish", "end_run", "cleaned")

# A fault's share of the deck, and the calls that it may wait for.
KINDS = {
    "worker killed": (10, (*CALLS, *COMMITS, "event")),
    "worker paused past its lease": (5, LEASED),
    "node killed": (2, LEASED),
    "reload": (3, LEASED),
    "PostgreSQL restarted": (1, COMMITS),
    "PostgreSQL crashed": (1, COMMITS),
    "all database connections cut": (2, COMMITS),
    "database cut before a statement": (6, COMMITS),
    "database cut between commit and reply": (12, COMMITS),
    "store reset": (6, CALLS),
    "store stalled": (4, CALLS),
    "store stalled, then wrote late": (7, CHANGES),
    "store answered 500": (6, CALLS),
    "store answered 503": (6, CALLS),
    "store answered 200 with an error": (5, ("CompleteMultipartUpload", "UploadPartCopy")),
    "store's reply lost": (9, CALLS),
    "byte flipped towards the store": (8, WRITES),
    "byte flipped from the store": (5, ("GetObject",)),
    "receiver answered 500": (2, ("event",)),
}

# Seconds for which a fault waits for its call before it picks another.
WAIT = 2


class Faults:
    def __init__(self, random, nodes, postgres, journal):
        self.random = random
        self.nodes = nodes
        self.postgres = postgres
        self.journal = journal
        self.hits = Counter()
        self.deck = []
        self.armed = []
        self.paused = set()
        self.running = set()
        self.outage = None
        self.over = False

    def deal(self):
        """The first round has every kind once, so that a short run sees them all."""
        if not self.deck:
            first = not self.hits and not self.armed
            self.deck = [kind for kind, (share, _) in KINDS.items()
                         for _ in range(1 if first else share)]
            self.random.shuffle(self.deck)
        return self.deck.pop()

    def aim(self, kind):
        return kind, self.random.choice(KINDS[kind][1]), time.monotonic() + WAIT

    def arm(self, total):
        """Lays faults until so many have struck or are waiting."""
        now = time.monotonic()
        self.armed = [self.aim(fault[0]) if fault[2] < now else fault for fault in self.armed]
        while self.hits.total() + len(self.armed) < total:
            self.armed.append(self.aim(self.deal()))

    def take(self, call, subject=""):
        """The fault that waits for this call, if any."""
        for fault in () if self.over else self.armed:
            if fault[1] == call:
                self.armed.remove(fault)
                return Fault(self, fault[0], f"{call} {subject}")
        return Fault(self, None, "")

    def spawn(self, work):
        task = asyncio.create_task(work)
        self.running.add(task)
        return task

    def disarm(self):
        self.over = True

    async def settle(self):
        """Returns when every process runs again, and every late write has landed."""
        while self.running:
            await self.running.pop()

    async def pause(self, node, pid):
        self.paused.add(pid)
        send_signal(pid, signal.SIGSTOP)
        await asyncio.sleep(LOCK_TIMEOUT * self.random.uniform(1.5, 3))
        if pid in node.processes():
            send_signal(pid, signal.SIGCONT)
        self.paused.remove(pid)

    async def restart_node(self, node):
        await node.kill()
        await asyncio.sleep(self.random.uniform(0, LOCK_TIMEOUT))
        await node.start()

    async def restart_postgres(self, crash):
        await self.postgres.stop(crash)
        await self.postgres.start()

    def begin_outage(self, work, *arguments):
        """One at a time, as each ends with starting what it has stopped."""
        if self.outage and not self.outage.done():
            return False
        self.outage = self.spawn(work(*arguments))
        return True

    def hit_process(self, kind, link):
        if kind.startswith("PostgreSQL"):
            return self.begin_outage(self.restart_postgres, kind.endswith("crashed"))

        node, pid = worker_behind(self.nodes, link)
        if not node or pid in self.paused or pid in node.killed:
            return False
        if kind == "node killed":
            return self.begin_outage(self.restart_node, node)
        if kind == "reload":
            return self.begin_outage(node.reload)
        if kind == "worker killed":
            node.kill_worker(pid)
        elif len(self.paused) < 2:
            self.spawn(self.pause(node, pid))
        else:
            return False
        return True


class Fault:
    """One fault that has met its call.  Leaving the block unused puts it back."""

    PROCESS = ("worker", "node", "reload", "PostgreSQL")

    def __init__(self, faults, kind, subject):
        self.faults = faults
        self.kind = kind
        self.subject = subject

        # Whether it strikes before the server acts, where it has the choice.
        self.early = kind and faults.random.random() < 0.5

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.kind:
            self.faults.armed.append(self.faults.aim(self.kind))

    def strikes(self, kind, when=True):
        if self.kind != kind or not when:
            return False
        self.faults.hits[kind] += 1
        self.faults.journal(f"{kind} ({'early' if self.early else 'late'}): {self.subject}")
        self.kind = None
        return True

    async def strike_process(self, link, early):
        if self.kind and self.kind.startswith(self.PROCESS) and self.early == early:
            self.strikes(self.kind, self.faults.hit_process(self.kind, link))
            await asyncio.sleep(0)
