"""Uploads a file through the Figshare API and reads it back from the store.

The quick start runs it as "demo.py FILE", with its env file in the environment.
"""

import hashlib
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any, BinaryIO, Optional

MIB = 1024 * 1024
ATTEMPTS = 10

env = os.environ
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def call(method: str, url: str, body: Optional[bytes] = None,
         headers: Optional[dict[str, str]] = None) -> Any:
    """Makes a request, and repeats it while the answer is "try again"."""
    request = urllib.request.Request(url, body, headers or {}, method=method)

    for _ in range(ATTEMPTS):
        try:
            return opener.open(request, timeout=300)
        except urllib.error.HTTPError as error:
            cause = error.headers.get("X-Upload-Error", error.reason)
            problem = f"{method} was answered with {error.code}: {cause}"
            if error.code != 503:
                break
        except OSError as error:
            problem = f"{method} failed: {error}"
        time.sleep(1)

    sys.exit(f"\n{problem}")


def md5_of(stream: BinaryIO) -> str:
    digest = hashlib.md5()
    while block := stream.read(MIB):
        digest.update(block)
    return digest.hexdigest()


def show_progress(done: int, parts: int, sent: int, seconds: float) -> None:
    bar = "#" * (30 * done // parts)
    line = (f"  [{bar:<30}] part {done} of {parts}, {sent / MIB:.1f} MiB,"
            f" {sent / MIB / seconds:.0f} MiB/s ")
    in_place = sys.stdout.isatty() and done < parts
    print(line, end="\r" if in_place else "\n", flush=True)


def upload(file: BinaryIO, name: str, md5: str) -> str:
    """Returns the finished object's location in the store."""
    created = call(
        "POST", env["UPLOAD_URL"] + "/upload",
        json.dumps({"name": name, "size": file.tell(), "md5": md5}).encode(),
        {"Authorization": "token " + env["UPLOAD_KEY_SECRET"],
         "Content-Type": "application/json"})
    url, parts = created.headers["Location"], json.load(created)["parts"]

    file.seek(0)
    began = time.monotonic()

    for number, part in enumerate(parts, 1):
        body = file.read(part["endOffset"] - part["startOffset"] + 1)
        call("PUT", f"{url}/{number}", body,
             {"Content-Type": "application/octet-stream"}).read()
        show_progress(number, len(parts), file.tell(), time.monotonic() - began)

    deadline = time.monotonic() + 120 + len(parts)

    while (info := json.load(call("GET", url)))["status"] == "PENDING":
        if time.monotonic() > deadline:
            sys.exit("every part has arrived, but the upload does not finish")
        time.sleep(0.1)

    if info["status"] != "COMPLETED":
        sys.exit(f"the upload was aborted: {info['abortReason']}")
    return str(info["storageLocation"])


def read_back(location: str) -> str:
    """Returns the object's MD5, read through Swift's own API and not nginx."""
    login = call("GET", env["STORE_URL"] + "/auth/v1.0", headers={
        "X-Auth-User": env["STORE_KEY_ID"],
        "X-Auth-Key": env["STORE_KEY_SECRET"]}).headers
    url = login["X-Storage-Url"] + urllib.parse.urlsplit(location).path
    return md5_of(call("GET", url,
                       headers={"X-Auth-Token": login["X-Auth-Token"]}))


def main(path: str) -> None:
    name = os.fsencode(os.path.basename(path)).decode(errors="replace")
    print(f"Uploading {name} to {env['UPLOAD_URL']}/upload", flush=True)

    with open(path, "rb") as file:
        sent = md5_of(file)
        location = upload(file, name, sent)

    stored = read_back(location)
    print(f"Stored as {location}\n"
          f"  MD5 of the file:    {sent}\n"
          f"  MD5 from the store: {stored}")

    if stored != sent:
        sys.exit("the MD5s differ")


if __name__ == "__main__":
    main(sys.argv[1])
