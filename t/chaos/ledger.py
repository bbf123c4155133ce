"""What clients sent and were told, against which everything is checked."""

import math
import time
from collections import Counter, defaultdict

from cluster import BUCKET

# The end of a body that does not match the checksum sent with it.
POISON = b"\0poisoned\0bytes\0"


class File:
    """Its fate is "finished", "abandoned", "aborted" or "spoiled" (a wrong checksum)."""

    def __init__(self, name, protocol, fate, data):
        self.name = name
        self.protocol = protocol
        self.fate = fate
        self.data = data
        self.began = time.monotonic()
        self.finished_at = math.inf
        self.opened = False     # an upload that lasts beyond one request was acknowledged
        self.doubts = 0         # requests whose outcome the client never learned

    def __str__(self):
        return f"{self.name} ({self.protocol}, {len(self.data)} bytes, to be {self.fate})"


class Ledger:
    def __init__(self, store, journal):
        self.store = store
        self.journal = journal
        self.files = defaultdict(list)      # by name; several where writers race
        self.events = defaultdict(dict)     # by name, then by the upload's ID
        self.written = defaultdict(set)     # by name, the keys that were written to
        self.counts = Counter()
        self.violations = []

    def violation(self, text):
        self.journal(f"VIOLATION: {text}")
        self.violations.append(text)

    def all_files(self):
        return [file for files in self.files.values() for file in files]

    def versions(self, name):
        """The files that an object of this name may hold by now.

        One that was surely over before another began has been replaced by it.
        """
        good = [file for file in self.files.get(name, []) if file.fate == "finished"]
        latest = max((file.began for file in good if file.finished_at < math.inf), default=0)
        return [file for file in good if file.doubts or file.finished_at > latest]

    async def inspect(self, key, when):
        """Reads an object that must exist, straight from the store."""
        name = key.rsplit("/", 1)[1]
        versions = self.versions(name)
        reply = await self.store.call("GET", key)

        if reply.status == 404:
            self.violation(f"{key} does not exist {when}")
        elif not any(reply.body == file.data.tobytes() for file in versions + self.versions(name)):
            self.violation(f"{key} has wrong bytes {when}")
        return reply

    async def hear(self, event):
        data = event["data"]
        known = self.events[data["name"]].get(data["id"])

        if known and known != event:
            self.violation(f"two events for one upload: {known} and {event}")
        elif not known and event["type"] == "upload.completed":
            folder = f"{data['id']}/" if data["protocol"] in ("figshare", "tus") else ""
            await self.inspect(f"{BUCKET}/{folder}{data['name']}", "when its event arrives")

        self.events[data["name"]][data["id"]] = event

    def heard(self, file, kind):
        """The IDs of this file's uploads that have ended in that way."""
        return [upload for upload, event in self.events[file.name].items()
                if event["type"] == f"upload.{kind}" and event["data"]["protocol"] == file.protocol]
