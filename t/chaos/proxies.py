"""What the nodes talk to: proxies for the store and the database, and a receiver."""

import asyncio
import contextlib
import json
import re
from urllib.parse import parse_qs, urlsplit

from cluster import STORE_TIMEOUT
from ledger import POISON
from wire import BROKEN, BUFFER, Link, Server, message


def operation(request):
    url = urlsplit(request.target)
    query = parse_qs(url.query, keep_blank_values=True)

    if "uploadId" in query:
        if "x-amz-copy-source" in request.headers:
            return "UploadPartCopy"
        return {"PUT": "UploadPart", "POST": "CompleteMultipartUpload",
                "DELETE": "AbortMultipartUpload", "GET": "ListParts"}[request.method]
    if request.method == "POST":
        return "DeleteObjects" if "delete" in query else "CreateMultipartUpload"
    if "prefix" in query:
        return "ListObjects"
    if request.method == "PUT" and "/.staging/" in url.path:
        return "PutStaged"
    return request.method.title() + "Object"


def store_error(request, status, code):
    body = f'<?xml version="1.0"?>\n \n<Error><Code>{code}</Code></Error>'.encode()
    return message(f"HTTP/1.1 {status} Fault", {}, b"" if request.method == "HEAD" else body)


class StoreProxy(Server):
    """Passes a request on once it has all of it: a store keeps nothing of less."""

    def __init__(self, store, faults, ledger):
        self.store = store
        self.faults = faults
        self.ledger = ledger

    async def serve(self, link):
        while True:
            request = await link.read_head()
            with self.faults.take(operation(request), request.target) as fault:
                await self.receive(link, request, fault)
                reply = await self.act(link, request, fault)
                await self.answer(link, request, reply, fault)

    def flip(self, carrier):
        body = bytearray(carrier.body)
        body[self.faults.random.randrange(len(body))] ^= 1 << self.faults.random.randrange(8)
        carrier.body = bytes(body)

    async def receive(self, link, request, fault):
        if request.headers.pop("expect", None):
            link.write(b"HTTP/1.1 100 Continue\r\n\r\n")

        if fault.kind:
            half = int(request.headers.get("content-length", 0)) // 2
            request.body = await link.reader.readexactly(half)
            await fault.strike_process(link, early=True)

            if fault.strikes("store reset"):
                link.reset()
                raise ConnectionResetError
            if fault.strikes("store stalled"):
                await asyncio.sleep(STORE_TIMEOUT + 1)
                raise ConnectionResetError

        await link.read_body(request)

        if request.method == "PUT":
            key = urlsplit(request.target).path.split(self.store.prefix)[1]
            self.ledger.written[key.rsplit("/", 1)[1]].add(key)

        if request.body.endswith(POISON):
            self.ledger.violation(f"bytes that failed their checksum reached {request.target}")

    async def write_late(self, request):
        await asyncio.sleep(STORE_TIMEOUT + self.faults.random.uniform(0, 1.5))
        with contextlib.suppress(*BROKEN):
            await self.store.exchange(request)

    async def act(self, link, request, fault):
        if fault.strikes("store answered 503"):
            return store_error(request, 503, "SlowDown")

        for kind, status in ("store answered 500", 500), ("store answered 200 with an error", 200):
            if fault.strikes(kind):
                if not fault.early:
                    await self.store.exchange(request)
                return store_error(request, status, "InternalError")

        if fault.strikes("store stalled, then wrote late"):
            await self.faults.spawn(self.write_late(request))
            raise ConnectionResetError

        if fault.strikes("byte flipped towards the store", request.body):
            self.flip(request)

        return await self.store.exchange(request)

    async def answer(self, link, request, reply, fault):
        await fault.strike_process(link, early=False)

        if fault.strikes("store's reply lost"):
            if not fault.early:
                whole = reply.head() + reply.body
                link.write(whole[:len(whole) // 2])
            raise ConnectionResetError

        if fault.strikes("byte flipped from the store", reply.status < 300 and reply.body):
            self.flip(reply)

        link.send(reply)


class DatabaseProxy(Server):
    STATEMENT = re.compile(rb"upload\.(\w+)\(\$1")

    # ReadyForQuery, outside a transaction: what came before it is committed.
    READY = b"Z\0\0\0\5I"

    def __init__(self, postgres, faults):
        self.postgres = postgres
        self.faults = faults

    async def serve(self, link):
        server = await Link.to(self.postgres.port)
        held = asyncio.Queue()
        replies = asyncio.create_task(self.relay_replies(server, link, held))
        try:
            while data := await link.reader.read(BUFFER):
                name = self.STATEMENT.search(data)
                with self.faults.take(name and name[1].decode()) as fault:
                    await self.relay_statement(data, link, server, held, fault)
        finally:
            replies.cancel()
            server.close()

    async def relay_statement(self, data, link, server, held, fault):
        await fault.strike_process(link, early=True)

        if fault.strikes("database cut before a statement"):
            link.reset()
            return

        server.write(data)

        if fault.strikes("all database connections cut"):
            self.cut()
        elif fault.kind:
            reply = asyncio.get_running_loop().create_future()
            held.put_nowait(reply)
            data = await asyncio.wait_for(reply, STORE_TIMEOUT)
            await fault.strike_process(link, early=False)

            if fault.strikes("database cut between commit and reply", data.endswith(self.READY)):
                link.reset()
            else:
                link.write(data)

    async def relay_replies(self, server, link, held):
        try:
            while data := await server.reader.read(BUFFER):
                if held.empty():
                    link.write(data)
                elif not (reply := held.get_nowait()).done():
                    reply.set_result(data)
        except BROKEN:
            pass
        link.close()


class Receiver(Server):
    def __init__(self, faults, ledger):
        self.faults = faults
        self.ledger = ledger
        self.tried = set()

    async def serve(self, link):
        while True:
            request = await link.read_body(await link.read_head())
            identity = request.headers["webhook-id"]

            # The pauses between later tries are too long to wait for.
            first = identity not in self.tried
            self.tried.add(identity)

            with self.faults.take("event", identity) as fault:
                await fault.strike_process(link, early=True)

                if fault.strikes("receiver answered 500", first):
                    link.send(message("HTTP/1.1 500 Fault", {}))
                elif fault.early and not fault.kind:
                    return  # its sender was killed, and another must deliver it
                else:
                    await self.ledger.hear(json.loads(request.body))
                    link.send(message("HTTP/1.1 200 OK", {}))
