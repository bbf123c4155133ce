"""Uploads in all five protocols to two nginx nodes while things break, then checks
the promises of docs/promises.md.  A seed fixes the files, their fates and the order
of the faults; what each fault meets depends on timing."""

import argparse
import asyncio
import os
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

from checker import Checker
from clients import PROTOCOLS
from cluster import LARGE_PART, SMALL_PART, Node, Postgres
from faults import KINDS, Faults
from ledger import File, Ledger
from proxies import DatabaseProxy, Receiver, StoreProxy
from wire import Store, each

FATES = {"finished": 78, "abandoned": 9, "aborted": 5, "spoiled": 8}
NAMING = ("scdi", "upyun", "s3")

# Uploads go on until the faults are all spent, but to no more than this many times their number.
OVERTIME = 4


class Round:
    """One seed, with its own database, nodes and prefix in the store."""

    def __init__(self, seed, options):
        self.seed = seed
        self.options = options
        self.began = time.monotonic()
        self.folder = Path(tempfile.mkdtemp(prefix=f"chaos-{seed}-",
                                            dir=os.environ["TEST_ROOT"] + "/build"))
        self.log = open(self.folder / "journal", "w", buffering=1)
        self.noise = memoryview(Random(seed).randbytes(4 * LARGE_PART))
        self.started = 0
        self.servers = []

        self.store = Store(self.folder.name)
        self.postgres = Postgres(self.folder)
        self.nodes = [Node(self.folder / name) for name in ("a", "b")]
        self.ledger = Ledger(self.store, self.journal)
        self.faults = Faults(Random(seed), self.nodes, self.postgres, self.journal)
        self.checker = Checker(self.ledger, self.store, self.postgres, self.nodes)

    def journal(self, text):
        print(time.strftime("%H:%M:%S"), text, file=self.log)

    async def set_up(self):
        await self.postgres.start()
        self.servers = database, store, receiver = [
            await server.start() for server in (DatabaseProxy(self.postgres, self.faults),
                                                StoreProxy(self.store, self.faults, self.ledger),
                                                Receiver(self.faults, self.ledger))]
        uri = self.postgres.uri.replace(f":{self.postgres.port}/", f":{database.port}/")

        for node in self.nodes:
            node.configure(uri, self.store, store.port, receiver.port)
            await node.start()
        await self.checker.plant_objects()

    async def upload(self, random, name, protocol, fate):
        if random.random() < self.options.large * (1.5 if protocol in ("figshare", "s3", "tus")
                                                   else 0.25):
            size = LARGE_PART * random.choice((1, 1, 2)) + random.randrange(1, 2 * SMALL_PART)
        elif fate == "finished" and random.random() < 0.03:
            size = 0
        else:
            size = random.randrange(100, random.choice((1, 3, 5)) * SMALL_PART)

        start = random.randrange(len(self.noise) - size)
        file = File(name, protocol, fate, self.noise[start:start + size])
        self.ledger.files[name].append(file)
        self.ledger.counts[f"uploads, {protocol}"] += 1
        self.ledger.counts[f"uploads, {fate}"] += 1
        self.ledger.counts["uploads of more than 5 MiB"] += size > LARGE_PART
        self.ledger.counts["bytes"] += size

        self.started += 1
        await PROTOCOLS[protocol](file, random, self.nodes, self.ledger).run()

    async def race(self, random, name):
        """Three protocols write one name: all at once, or two after the first."""
        await self.checker.plant_multipart(name)
        self.ledger.counts["names that writers raced for"] += 1

        fates = "finished", "finished", random.choice(("finished", "spoiled"))
        writers = [(Random(random.random()), name, protocol, fate)
                   for protocol, fate in zip(random.sample(NAMING, 3), fates)]
        if random.random() < 0.3:
            await self.upload(*writers.pop(0))
        await each(3, lambda writer: self.upload(*writer), writers)

    async def play(self, number):
        random = Random(f"{self.seed}/{number}")
        name = f"f{number}.bin"

        if random.random() < 0.04:
            return await self.race(random, name)

        protocol = random.choice(list(PROTOCOLS))
        fate = random.choices(list(FATES), list(FATES.values()))[0]
        if fate == "aborted" and protocol in ("scdi", "upyun"):
            fate = "abandoned"
        await self.upload(random, name, protocol, fate)

    def spent(self):
        hits = self.faults.hits
        return hits.total() >= self.options.faults and len(hits) == len(KINDS)

    def numbers(self):
        """Paces the faults by the uploads, and stops them as the last upload begins."""
        wanted = self.options.uploads
        for number in range(OVERTIME * wanted):
            if self.ledger.violations or (self.started >= wanted and self.spent()):
                break
            self.faults.arm(self.options.faults * (self.started / wanted + 0.1))
            yield number
        self.faults.disarm()

    async def run(self):
        try:
            await self.set_up()
            await each(self.options.clients, self.play, self.numbers())
            await self.faults.settle()
            self.journal("the faults are over")
            await self.checker.check()
        finally:
            await self.tear_down()

        for node in self.nodes:
            self.ledger.violations += node.troubles()
        if not self.ledger.violations and not self.spent():
            self.ledger.violations.append(f"too few faults struck: {dict(self.faults.hits)}")
        self.report()

    async def tear_down(self):
        self.faults.disarm()
        await asyncio.gather(*self.faults.running, return_exceptions=True)
        for node in self.nodes:
            await node.kill()
        for server in self.servers:
            server.cut()
        await self.postgres.stop(crash=True)
        await self.store.empty()

    def report(self):
        violations = self.ledger.violations
        print(f"seed {self.seed}: {self.started} uploads, {self.faults.hits.total()} faults, "
              f"{len(violations)} violations, {time.monotonic() - self.began:.0f} s", flush=True)
        for text in violations[:20]:
            print("  VIOLATION:", text)

        if violations or os.environ.get("TEST_KEEP"):
            print(f"  the journal of faults and the logs are in {self.folder}", flush=True)
        else:
            shutil.rmtree(self.folder)


def seeds(text):
    bounds = [item.split("-") for item in text.split(",")]
    return [seed for ends in bounds for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def parse_options():
    parser = argparse.ArgumentParser(prog="./build.sh chaos", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--seeds", type=seeds, default="1", help="such as 1-5 or 3,8")
    parser.add_argument("--uploads", type=int, default=200, help="at least so many a seed")
    parser.add_argument("--faults", type=int, default=100, help="at least so many a seed")
    parser.add_argument("--clients", type=int, default=16, help="uploads at a time")
    parser.add_argument("--large", type=float, default=0.1, help="the share of files over 5 MiB")
    return parser.parse_args()


async def main():
    options = parse_options()
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)

    rounds = []
    for seed in options.seeds:
        rounds.append(Round(seed, options))
        await rounds[-1].run()

    hits = sum((done.faults.hits for done in rounds), Counter())
    counts = sum((done.ledger.counts for done in rounds), Counter())
    violations = sum(len(done.ledger.violations) for done in rounds)

    for table in ({kind: hits[kind] for kind in KINDS}, dict(sorted(counts.items()))):
        print("".join(f"\n{count:12,}  {what}" for what, count in table.items()))
    print(f"\n{sum(done.started for done in rounds)} uploads, {hits.total()} faults, "
          f"{violations} violations")
    return 1 if violations else 0


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
