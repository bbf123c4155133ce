"""Clients of the five protocols.  They retry and resume on any node, and never
send an acknowledged part again unless it is to be refused."""

import asyncio
import base64
import hashlib
import json
import time
import zlib
from urllib.parse import urlencode, urlsplit

from cluster import BUCKET, KEY, LARGE_PART, LOCK_TIMEOUT, PATIENCE, SMALL_PART
from ledger import POISON
from wire import BROKEN, LOOPBACK, Link, each, message, sign


def md5(data):
    return hashlib.md5(data).hexdigest()


def b64(data):
    return base64.b64encode(data).decode()


class Violation(Exception):
    """Unless the file's fate explains its cause, which is an error's name."""

    def __init__(self, text, cause=None):
        super().__init__(text)
        self.cause = cause


class Refusal(Violation):
    def __init__(self, request, reply):
        self.status = reply.status
        cause = reply.headers.get("x-upload-error", "")
        super().__init__(f"{request.line} got {reply.status} {cause} {reply.body[:200]}",
                         cause)


class Client:
    def __init__(self, file, random, nodes, ledger):
        self.file = file
        self.data = file.data
        self.random = random
        self.nodes = nodes
        self.ledger = ledger
        self.large = len(file.data) > LARGE_PART
        self.progress_at = time.monotonic()

    def chance(self, share):
        return self.random.random() < share

    def declared(self, data):
        """The MD5 that is given for the whole."""
        return md5(b"other bytes" if self.file.fate == "spoiled" else data)

    async def exchange(self, link, request, timeout, cut):
        reply = None
        link.write(request.head())

        if "expect" in request.headers:
            reply = await asyncio.wait_for(link.read_head(), PATIENCE)

        if not reply or reply.status == 100:
            if cut:
                link.write(request.body[:self.random.randrange(len(request.body))])
                await asyncio.sleep(self.random.choice((0, 0.05, 0.5)))
                self.ledger.counts["bodies broken off by the client"] += 1
                return None
            link.write(request.body)

        return await asyncio.wait_for(link.read_reply(request.method, reply), timeout)

    async def attempt(self, method, target, headers, body=b"", patient=False):
        """A success, None for what is worth another try, or a Refusal.

        Most requests are given up on sooner than a paused worker wakes.
        """
        waited = time.monotonic() - self.progress_at
        if waited > PATIENCE:
            raise Violation(f"{method} {target} has not succeeded in {PATIENCE} s")

        node = self.random.choice(self.nodes)
        request = message(f"{method} {target} HTTP/1.1", {"host": LOOPBACK, **headers}, body)
        timeout = PATIENCE if patient else LOCK_TIMEOUT / 2 + waited / 2 + len(body) / LARGE_PART
        link = reply = None

        try:
            link = await Link.to(node.brief_port if self.file.fate == "abandoned" else node.port)
            reply = await self.exchange(link, request, timeout,
                                        len(body) > 1000 and self.chance(0.03))
        except BROKEN:
            pass
        finally:
            if link:
                link.close()

        if reply and not self.is_passing(reply):
            if reply.status > 299 or b"<Error>" in reply.body:
                raise Refusal(request, reply)
            return reply

        self.file.doubts += link is not None
        self.ledger.counts["requests repeated"] += 1
        await asyncio.sleep(self.random.uniform(0.05, 0.2 + min(waited / 5, 0.8)))
        return None

    def is_passing(self, reply):
        return (reply.status in (423, 503)
                or reply.headers.get("x-upload-error", "").startswith("locked")
                or b"<Code>ServiceUnavailable" in reply.body)

    async def request(self, *arguments, **options):
        self.progress_at = time.monotonic()
        while not (reply := await self.attempt(*arguments, **options)):
            pass
        return reply

    async def must_refuse(self, sending):
        try:
            await sending
        except Refusal as refusal:
            if refusal.status not in (400, 403, 460):
                raise
            self.ledger.counts["wrong checksums refused"] += 1
        else:
            raise Violation("a wrong checksum was accepted")

    def poisoned(self, data):
        return data[:-len(POISON)].tobytes() + POISON

    async def upload(self):
        """Sends as much as the file's fate says; returns the key if it finishes."""
        raise NotImplementedError

    async def run(self):
        file = self.file
        try:
            key = await self.upload()
        except Violation as problem:
            cause = problem.cause
            if file.fate == "spoiled" and cause in ("file_checksum", "part_checksum",
                                                    "invalid_part", "aborted"):
                self.ledger.counts["wrong checksums refused"] += 1
            elif file.fate != "abandoned" or cause not in ("expired", "no_upload"):
                self.ledger.violation(f"{file}: {problem}")
            return

        if file.fate == "spoiled":
            self.ledger.violation(f"{file}: a wrong checksum was accepted")
        elif file.fate == "finished":
            file.finished_at = time.monotonic()
            await self.ledger.inspect(key, "when its client is told that it is finished")

    async def give_up(self, *abort):
        if self.file.fate == "aborted":
            doubts = self.file.doubts
            try:
                await self.request(*abort)
            except Refusal as refusal:
                if refusal.status not in (404, 410) or self.file.doubts == doubts:
                    raise


class PartClient(Client):
    """The protocols with numbered parts."""

    # Whether other bytes that were sent earlier can win by committing last.
    last_commit_wins = True

    def part_size(self):
        return LARGE_PART if self.large else self.random.randrange(SMALL_PART // 2, SMALL_PART * 2)

    async def create(self):
        raise NotImplementedError

    async def put(self, number, body, checked, **options):
        """Sends a part, with the checksum of "checked"."""
        raise NotImplementedError

    async def stored(self):
        """The MD5, or True, of each part that the server says it has."""
        raise NotImplementedError

    async def finish(self):
        raise NotImplementedError

    async def abort(self):
        raise NotImplementedError

    async def send(self, number):
        part = self.parts[number]
        poison = len(part) > len(POISON) and self.chance(0.1) and self.random.choice("<>")

        if poison == "<":
            await self.must_refuse(self.put(number, self.poisoned(part), part))
        await self.put(number, part, part)
        self.acknowledged.add(number)
        self.ledger.counts["parts acknowledged"] += 1
        if poison == ">" and self.last_commit_wins:
            await self.must_refuse(self.put(number, self.poisoned(part), part))

    async def replace(self, number):
        """Sends other bytes first, and does not always wait for their outcome."""
        decoy = self.parts[number].tobytes()[::-1]
        doubts = self.file.doubts
        await self.put_decoy(number, decoy)
        if self.last_commit_wins and self.file.doubts > doubts:
            self.contested.add(number)
        await self.send(number)

    async def put_decoy(self, number, decoy):
        await self.put(number, decoy, decoy, patient=True)

    async def check_kept(self):
        stored = await self.stored()
        for number in self.acknowledged - self.contested:
            if stored.get(number) not in (True, md5(self.parts[number])):
                raise Violation(f"acknowledged part {number} is now {stored.get(number)}")

    async def upload(self):
        size = self.part_size()
        self.parts = {start // size + 1: self.data[start:start + size]
                      for start in range(0, len(self.data), size)}
        self.acknowledged, self.contested = set(), set()

        await self.create()
        self.file.opened = True

        numbers = list(self.parts)
        if self.chance(0.5):
            self.random.shuffle(numbers)
        finishing = self.file.fate in ("finished", "spoiled")

        if len(numbers) > 1 and self.chance(0.4):
            await self.replace(numbers.pop(0))
        await each(self.random.choice((1, 3)), self.send, numbers if finishing else numbers[:-1])
        await self.check_kept()

        if not finishing:
            return await self.abort()

        try:
            return await self.finish()
        except Refusal:
            if not self.contested:
                raise
        await each(1, self.send, self.contested)
        return await self.finish()

    def etag(self):
        digests = b"".join(hashlib.md5(part).digest() for part in self.parts.values())
        return f"{self.declared(digests)}-{len(self.parts)}"


class Figshare(PartClient):
    TOKEN = {"authorization": f"token {KEY[1]}"}
    last_commit_wins = False

    def part_size(self):
        return LARGE_PART if self.large else SMALL_PART

    async def create(self):
        fields = {"name": self.file.name, "size": len(self.data)}
        if self.file.fate == "spoiled" or self.chance(0.6):
            fields["md5"] = self.declared(self.data)

        base = "/large" if self.large else "/small"
        if self.chance(0.7):
            self.url = await self.post(f"{base}/upload", fields)
        else:
            article = await self.post(f"{base}/v2/account/articles", {"title": "Data"})
            record = await self.request("GET", await self.post(f"{article}/files", fields), self.TOKEN)
            self.url = urlsplit(json.loads(record.body)["upload_url"]).path

    async def post(self, path, fields):
        reply = await self.request("POST", path, self.TOKEN, json.dumps(fields).encode())
        return urlsplit(reply.headers["location"]).path

    async def put(self, number, body, checked, **options):
        headers = {}
        if body is not checked or self.chance(0.3):
            headers["content-md5"] = b64(hashlib.md5(checked).digest())
        await self.request("PUT", f"{self.url}/{number}", headers, body)

    # Once it has the lock, as 100 Continue shows, it must not commit after its successor.
    async def put_decoy(self, number, decoy):
        self.progress_at = time.monotonic()
        await self.attempt("PUT", f"{self.url}/{number}", {"expect": "100-continue"}, decoy)

    async def stored(self):
        self.info = json.loads((await self.request("GET", self.url, {})).body)
        if self.info["status"] == "ABORTED":
            expired = self.info["abortReason"] == "timeout"
            raise Violation(f"it was aborted: {self.info}",
                            "expired" if expired else self.info.get("abortCode"))
        return {part["partNo"]: part["status"] == "COMPLETE" for part in self.info["parts"]}

    async def finish(self):
        deadline = time.monotonic() + PATIENCE
        pause = 0.05
        while self.info["status"] != "COMPLETED":
            if time.monotonic() > deadline:
                raise Violation(f"it has all its parts, and is not finished in {PATIENCE} s")
            await asyncio.sleep(pause := min(pause * 1.5, 1))
            await self.check_kept()
        return self.info["storageLocation"].split(self.ledger.store.prefix)[1]

    async def abort(self):
        await self.give_up("DELETE", self.url, {})


class Named(PartClient):
    """The protocols that can also store an object with one request."""

    async def put_whole(self):
        raise NotImplementedError

    async def upload(self):
        if self.file.fate in ("finished", "spoiled") and (not self.data or self.chance(0.35)):
            await self.put_whole()
        else:
            await super().upload()
        return f"{BUCKET}/{self.file.name}"


class Scdi(Named):
    async def call(self, method, query, checksum=None, body=b"", **options):
        headers = {"apikey": KEY[1], **({"content-md5": checksum} if checksum else {})}
        reply = await self.request(method, f"/api/v1/{KEY[0]}/{BUCKET}/{self.file.name}{query}",
                                   headers, body, **options)
        return json.loads(reply.body)

    async def put_whole(self):
        await self.call("PUT", "", self.declared(self.data), self.data)

    # A create that ran late would drop the upload of the one that followed it.
    async def create(self):
        self.id = "&uploadId=" + (await self.call("POST", "?create", patient=True))["uploadId"]

    async def put(self, number, body, checked, **options):
        await self.call("PUT", f"?partNumber={number}{self.id}", md5(checked), body, **options)

    async def stored(self):
        return {number: (await self.call("GET", f"?partNumber={number}&metadata{self.id}"))["md5"]
                for number in self.acknowledged}

    async def finish(self):
        await self.call("POST", f"?complete{self.id}", self.etag())

    async def abort(self):
        """SCDI has no such call."""


class S3(Named):
    def part_size(self):
        return LARGE_PART

    def signed(self, method, query, headers):
        return method, *sign(KEY, method, f"/{BUCKET}/{self.file.name}", query, headers)

    def checksum(self, data):
        kind = self.random.randrange(3)
        if kind == 0:
            return {"content-md5": b64(hashlib.md5(data).digest())}
        if kind == 1:
            return {"x-amz-checksum-crc32": b64(zlib.crc32(data).to_bytes(4, "big"))}
        return {"x-amz-content-sha256": hashlib.sha256(data).hexdigest()}

    async def put_whole(self):
        checked = b"other bytes" if self.file.fate == "spoiled" else self.data
        await self.request(*self.signed("PUT", {}, self.checksum(checked)), self.data)

    async def create(self):
        reply = await self.request(*self.signed("POST", {"uploads": ""}, {}))
        self.id = {"uploadId": reply.xml("UploadId")[0]}

    async def put(self, number, body, checked, **options):
        query = {**self.id, "partNumber": number}
        await self.request(*self.signed("PUT", query, self.checksum(checked)), body, **options)

    async def stored(self):
        reply = await self.request(*self.signed("GET", self.id, {}))
        return {int(number): etag.strip('"')
                for number, etag in zip(reply.xml("PartNumber"), reply.xml("ETag"))}

    async def finish(self):
        parts = "".join(f"<Part><PartNumber>{number}</PartNumber>"
                        f"<ETag>{self.declared(part)}</ETag></Part>"
                        for number, part in self.parts.items())
        await self.request(*self.signed("POST", self.id, {}),
                           f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>".encode())

    async def abort(self):
        await self.give_up(*self.signed("DELETE", self.id, {}))


class Upyun(PartClient):
    BOUNDARY = "b1946ac92492d2347c6235b4d2611184"

    async def call(self, secret, members, block=None, **options):
        policy = b64(json.dumps({**members, "expiration": int(time.time()) + 3600}).encode())
        fields = {"policy": policy, "signature": md5(f"{policy}&{secret}".encode())}

        if block is None:
            kind, body = "application/x-www-form-urlencoded", urlencode(fields).encode()
        else:
            kind = f"multipart/form-data; boundary={self.BOUNDARY}"
            items = [*((name, text.encode()) for name, text in fields.items()), ("file", block)]
            body = b"".join(
                b'--%s\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
                % (self.BOUNDARY.encode(), name.encode(), value)
                for name, value in (items if self.chance(0.8) else items[::-1]))
            body += f"--{self.BOUNDARY}--\r\n".encode()

        reply = await self.request("POST", f"/upyun/{BUCKET}/", {"content-type": kind}, body,
                                   **options)
        return json.loads(reply.body)

    async def init(self):
        return await self.call(KEY[1], {
            "path": f"/{self.file.name}", "file_size": len(self.data),
            "file_blocks": len(self.parts), "file_hash": self.declared(self.data)})

    async def create(self):
        session = await self.init()
        self.token, self.secret = {"save_token": session["save_token"]}, session["token_secret"]

    async def put(self, number, body, checked, **options):
        await self.call(self.secret, {**self.token, "block_index": number - 1,
                                      "block_hash": md5(checked)}, body, **options)

    async def stored(self):
        session = await self.init()
        if session["save_token"] != self.token["save_token"]:
            raise Violation("a repeated init does not find the upload", "no_upload")
        return {index + 1: bool(there) for index, there in enumerate(session["status"])}

    async def finish(self):
        await self.call(self.secret, self.token)
        return f"{BUCKET}/{self.file.name}"

    async def abort(self):
        """UPYUN has no such call."""


class Tus(Client):
    VERSION = {"tus-resumable": "1.0.0"}

    async def create(self, headers):
        reply = await self.request("POST", "/files/", {
            **self.VERSION, "authorization": f"Bearer {KEY[1]}", **headers})
        return urlsplit(reply.headers["location"]).path

    async def offset(self, url, least, most):
        while not (reply := await self.attempt("HEAD", url, self.VERSION)):
            pass
        offset = int(reply.headers["upload-offset"])
        if not least <= offset <= most:
            raise Violation(f"the offset is {offset}, with {least} acknowledged and {most} sent")
        return offset

    async def patch(self, url, offset, body, checked, headers):
        headers = {**self.VERSION, **headers, "upload-offset": offset,
                   "content-type": "application/offset+octet-stream"}
        if checked is not None:
            headers["upload-checksum"] = "sha1 " + b64(hashlib.sha1(checked).digest())
        try:
            return await self.attempt("PATCH", url, headers, body)
        except Refusal as refusal:
            if refusal.cause != "wrong_offset" or not self.file.doubts:
                raise
            return None

    async def append(self, url, data, end, deferred=False):
        """Sends the data up to that offset."""
        steps = (LARGE_PART, 2 << 20, 1 << 30) if self.large else (20000, SMALL_PART, 1 << 30)
        step, checksums = self.random.choice(steps), self.chance(0.4)
        offset = sent = 0

        while offset < end:
            chunk = data[offset:min(offset + step, end)]
            length = {"upload-length": len(data)} if deferred else {}
            sent = max(sent, offset + len(chunk))

            if len(chunk) > len(POISON) and self.chance(0.1):
                await self.poison(url, offset, chunk, length)

            if reply := await self.patch(url, offset, chunk, chunk if checksums else None, length):
                reached = int(reply.headers["upload-offset"])
                self.ledger.counts["parts acknowledged"] += 1
            else:
                reached = await self.offset(url, offset, sent)

            if reached > offset:
                offset, self.progress_at = reached, time.monotonic()

        await self.offset(url, end, end)

    async def poison(self, url, offset, chunk, length):
        try:
            if await self.patch(url, offset, self.poisoned(chunk), chunk, length):
                raise Violation("a wrong checksum was accepted")
        except Refusal as refusal:
            if refusal.status != 460:
                raise
            self.ledger.counts["wrong checksums refused"] += 1

    async def partial(self, data):
        url = await self.create({"upload-concat": "partial", "upload-length": len(data)})
        await self.append(url, data, len(data))
        return url

    async def upload(self):
        size = len(self.data)
        finishing = self.file.fate in ("finished", "spoiled")
        metadata = {"upload-metadata": "filename " + b64(self.file.name.encode())}
        if self.file.fate == "spoiled" or self.chance(0.5):
            metadata["upload-metadata"] += ",md5 " + b64(self.declared(self.data).encode())

        if finishing and size > 1 and self.chance(0.2):
            urls = [await self.partial(half)
                    for half in (self.data[:size // 2], self.data[size // 2:])]
            url = await self.create({**metadata, "upload-concat": "final;" + " ".join(urls)})
            await self.offset(url, size, size)
        else:
            deferred = size > 0 and self.chance(0.2)
            url = await self.create({**metadata, **({"upload-defer-length": 1} if deferred
                                                    else {"upload-length": size})})
            self.file.opened = True
            await self.append(url, self.data, size if finishing else size * 9 // 10, deferred)

        if not finishing:
            return await self.give_up("DELETE", url, self.VERSION)
        return await self.find_object()

    async def find_object(self):
        """tus does not tell where the object is; the store's proxy has seen it."""
        for key in self.ledger.written[self.file.name]:
            if (await self.ledger.store.call("HEAD", key)).status == 200:
                return key
        raise Violation("its offset is full, and there is no object")


PROTOCOLS = {"figshare": Figshare, "scdi": Scdi, "upyun": Upyun, "s3": S3, "tus": Tus}
