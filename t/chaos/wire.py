"""HTTP/1.1 on loopback, with the control over connections that faults need."""

import asyncio
import hashlib
import hmac
import os
import re
import socket
import struct
import time
from urllib.parse import quote

LOOPBACK = "127.0.0.1"
BUFFER = 1 << 20

# What a connection that breaks can raise.
BROKEN = (OSError, EOFError, asyncio.TimeoutError)


class Message:
    def __init__(self, line, headers, body=b""):
        self.line = line
        self.headers = headers
        self.body = body

    @property
    def status(self):
        return int(self.line.split()[1])

    @property
    def method(self):
        return self.line.split()[0]

    @property
    def target(self):
        return self.line.split()[1]

    def xml(self, element):
        text = self.body.decode().replace("&quot;", '"')
        return re.findall(f"<{element}>(.*?)</{element}>", text, re.S)

    def head(self):
        lines = [self.line, *(f"{k}: {v}" for k, v in self.headers.items())]
        return ("\r\n".join(lines) + "\r\n\r\n").encode()


def message(line, headers, body=b""):
    return Message(line, {**headers, "content-length": len(body)}, body)


class Link:
    def __init__(self, reader, writer):
        self.reader = reader
        self.writer = writer

    @classmethod
    async def to(cls, port):
        return cls(*await asyncio.open_connection(LOOPBACK, port, limit=BUFFER))

    def write(self, data):
        if self.writer.is_closing():
            raise ConnectionResetError
        self.writer.write(data)

    async def flush(self):
        await self.writer.drain()

    def send(self, sent):
        self.write(sent.head() + sent.body)

    async def read_head(self):
        line, *fields = (await self.reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")
        pairs = (field.split(":", 1) for field in fields if field)
        return Message(line, {name.lower(): value.strip() for name, value in pairs})

    async def read_body(self, head):
        if head.headers.pop("transfer-encoding", None):
            while size := int(await self.reader.readuntil(b"\r\n"), 16):
                head.body += (await self.reader.readexactly(size + 2))[:-2]
            await self.reader.readuntil(b"\r\n")
            head.headers["content-length"] = len(head.body)
        else:
            rest = int(head.headers.get("content-length", 0)) - len(head.body)
            head.body += await self.reader.readexactly(rest)
        return head

    async def read_reply(self, method, reply=None):
        while reply is None or reply.status < 200:
            reply = await self.read_head()
        if method == "HEAD" or reply.status in (204, 304):
            return reply
        return await self.read_body(reply)

    def peer_port(self):
        return self.writer.get_extra_info("peername")[1]

    def close(self):
        self.writer.close()

    def reset(self):
        if not self.writer.is_closing():
            self.writer.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.writer.transport.abort()


class Server:
    """Runs serve(link) for each connection."""

    async def start(self):
        self.links = set()
        self.server = await asyncio.start_server(self.accept, LOOPBACK, 0, limit=BUFFER)
        self.port = self.server.sockets[0].getsockname()[1]
        return self

    async def accept(self, reader, writer):
        link = Link(reader, writer)
        self.links.add(link)
        try:
            await self.serve(link)
        except (*BROKEN, asyncio.CancelledError):
            pass
        finally:
            self.links.remove(link)
            link.close()

    async def serve(self, link):
        raise NotImplementedError

    def cut(self):
        for link in self.links:
            link.reset()
        return len(self.links)


def sign(key, method, path, query, headers):
    """The target and the headers of a SigV4 request."""
    date = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    scope = [date[:8], "us-east-1", "s3", "aws4_request"]
    pairs = "&".join(f"{k}={quote(str(v), safe='')}" for k, v in sorted(query.items()))
    headers = {"host": LOOPBACK, "x-amz-date": date,
               "x-amz-content-sha256": "UNSIGNED-PAYLOAD", **headers}
    names = sorted(headers)

    canonical = "\n".join([method, path, pairs, *(f"{n}:{headers[n]}" for n in names),
                           "", ";".join(names), headers["x-amz-content-sha256"]])
    text = "\n".join(["AWS4-HMAC-SHA256", date, "/".join(scope),
                      hashlib.sha256(canonical.encode()).hexdigest()])

    digest = f"AWS4{key[1]}".encode()
    for item in (*scope, text):
        digest = hmac.digest(digest, item.encode(), "sha256")

    headers["authorization"] = (
        f"AWS4-HMAC-SHA256 Credential={key[0]}/{'/'.join(scope)}, "
        f"SignedHeaders={';'.join(names)}, Signature={digest.hex()}")
    return path + (f"?{pairs}" if pairs else ""), headers


class Store:
    """The real store, with no fault in between.  Keys are under the prefix."""

    def __init__(self, prefix):
        self.port = int(os.environ["STORE_URL"].rsplit(":", 1)[1])
        self.key = os.environ["STORE_KEY_ID"], os.environ["STORE_KEY_SECRET"]
        self.bucket = os.environ["STORE_BUCKET"]
        self.prefix = prefix + "/"
        self.idle = []

    async def exchange(self, request):
        link, since = self.idle.pop() if self.idle else (None, 0)
        if link and (link.reader.at_eof() or time.monotonic() - since > 5):
            link.close()
            link = None
        link = link or await Link.to(self.port)

        link.send(request)
        reply = await link.read_reply(request.method)

        # After an error the store may not have read the body.
        closing = reply.headers.pop("connection", "").lower() == "close"
        if closing or (request.body and reply.status > 299):
            link.close()
        else:
            self.idle.append((link, time.monotonic()))
        return reply

    async def call(self, method, key=None, query=None, body=b""):
        path = f"/{self.bucket}" + (f"/{self.prefix}{key}" if key else "")
        target, headers = sign(self.key, method, path, query or {}, {})
        reply = await self.exchange(message(f"{method} {target} HTTP/1.1", headers, body))
        if reply.status > 299 and reply.status != 404:
            raise RuntimeError(f"the store answered {method} {target} with {reply.line}")
        return reply

    async def keys(self):
        keys = [""]
        while True:
            page = await self.call("GET", query={"prefix": self.prefix, "marker": keys[-1]})
            keys += page.xml("Key")
            if page.xml("IsTruncated") != ["true"]:
                return [key.removeprefix(self.prefix) for key in keys[1:]]

    async def multiparts(self):
        page = await self.call("GET", query={"prefix": self.prefix, "uploads": ""})
        keys = (key.removeprefix(self.prefix) for key in page.xml("Key"))
        return list(zip(keys, page.xml("UploadId")))

    async def empty(self):
        for key, upload in await self.multiparts():
            await self.call("DELETE", key, {"uploadId": upload})
        await each(8, lambda key: self.call("DELETE", key), await self.keys())


async def each(width, work, items):
    """Awaits work(item) for all items, so many at a time."""
    queue = iter(items)

    async def lane():
        for item in queue:
            await work(item)

    lanes = [asyncio.create_task(lane()) for _ in range(width)]
    try:
        await asyncio.gather(*lanes)
    finally:
        for task in lanes:
            task.cancel()
