"""What must hold once the faults have stopped and every client is done."""

import hashlib
import time

from clients import S3
from cluster import BRIEF_LIFE, BUCKET, until
from wire import Link, each, message


class Checker:
    def __init__(self, ledger, store, postgres, nodes):
        self.ledger = ledger
        self.store = store
        self.postgres = postgres
        self.nodes = nodes
        self.violation = ledger.violation
        self.foreign_keys = {f"{BUCKET}/foreign", ".staging/foreign"}
        self.foreign_multiparts = set()

    async def plant_objects(self):
        for key in self.foreign_keys:
            await self.store.call("PUT", key, body=b"foreign")

    async def plant_multipart(self, name):
        """Another program's upload, to a key that the module is about to use."""
        key = f"{BUCKET}/{name}"
        upload = (await self.store.call("POST", key, {"uploads": ""})).xml("UploadId")[0]
        await self.store.call("PUT", key, {"uploadId": upload, "partNumber": 1}, b"foreign")
        self.foreign_multiparts.add((key, upload))

    async def drains(self, what, query):
        if not await until(lambda: not self.postgres.query(query), pause=0.25):
            self.violation(f"{what}: {self.postgres.query(query)[:5]}")

    async def check(self):
        # Cleaning may have to wait for another upload, which its client has left, to expire.
        await self.drains("jobs are stuck",
                          "SELECT kind, args, last_error FROM upload.jobs WHERE kind <> 'clean'")
        await self.drains("locks are still held", "SELECT * FROM upload.leases")
        await self.expire()
        self.check_events()
        await self.check_store()

        for node in self.nodes:
            if not await node.quit():
                self.violation("nginx does not quit")

    async def expire(self):
        """Abandoned uploads run out in real time.  For the rest, an hour is skipped."""
        began = time.monotonic()
        await self.drains("uploads never go", f"""
            WITH skipped AS (
                UPDATE upload.uploads SET expires_at = now(), due_at = now(), lifetime = '1 s'
                 WHERE lifetime > '{BRIEF_LIFE} s' OR (lifetime > '1 s' AND ended_at IS NOT NULL))
            SELECT public_id, name, state FROM upload.uploads
             UNION ALL SELECT kind, args::text, last_error FROM upload.jobs
             UNION ALL SELECT 'lease', fence::text, staged FROM upload.leases""")
        self.ledger.journal(f"expiry took {time.monotonic() - began:.1f} s")

    def check_events(self):
        for file in self.ledger.all_files():
            completed = self.ledger.heard(file, "completed")

            if file.fate != "finished":
                if completed:
                    self.violation(f"{file} was announced as completed")
                if file.opened and not self.ledger.heard(file, "aborted"):
                    self.violation(f"{file} has no upload.aborted event")
            elif not completed:
                self.violation(f"{file} has no upload.completed event")
            elif len(completed) > 1 + file.doubts:
                self.violation(f"{file} was completed {len(completed)} times")

    def expected_keys(self):
        for file in self.ledger.all_files():
            if file.fate == "finished" and file.protocol in ("figshare", "tus"):
                for upload in self.ledger.heard(file, "completed"):
                    yield f"{BUCKET}/{upload}/{file.name}"
            elif file.fate == "finished":
                yield f"{BUCKET}/{file.name}"

    def compare(self, what, found, expected):
        for item in sorted(found - expected):
            self.violation(f"{what} should not be there: {item}")
        for item in sorted(expected - found):
            self.violation(f"{what} is missing: {item}")

    async def check_store(self):
        expected = set(self.expected_keys())
        records = {row[0]: row[1:] for row in self.postgres.query(
            "SELECT bucket || '/' || path, public_id, size, encode(md5, 'hex') FROM upload.objects")}

        self.compare("an object", set(await self.store.keys()), expected | self.foreign_keys)
        self.compare("a multipart upload", set(await self.store.multiparts()),
                     self.foreign_multiparts)
        self.compare("an object's record", set(records), expected)

        await each(4, lambda key: self.check_object(key, *records[key]), expected & set(records))

    async def check_object(self, key, upload, size, md5):
        stored = await self.ledger.inspect(key, "in the end")
        actual = (stored.headers.get("x-amz-meta-ngx-upload"), len(stored.body),
                  md5 and hashlib.md5(stored.body).hexdigest())

        if actual != (upload, size, md5):
            self.violation(f"{key} is recorded as {(upload, size, md5)}, and is {actual}")

        files = self.ledger.files[key.rsplit("/", 1)[1]]
        if len(files) > 1 and (await self.download(files[0])).body != stored.body:
            self.violation(f"the download of {key} differs from the object")

    async def download(self, file):
        method, target, headers = S3(file, None, self.nodes, self.ledger).signed("GET", {}, {})
        link = await Link.to(self.nodes[0].port)
        link.send(message(f"{method} {target} HTTP/1.1", headers))
        reply = await link.read_reply(method)
        link.close()
        return reply
