"""tuspy.py URL SECRET FILE CHUNK: uploads half of a file with checksums, has
a second uploader find the offset and send the rest, and prints the URL."""

import os
import sys

from tusclient.client import TusClient

endpoint, secret, path, chunk = sys.argv[1:]
client = TusClient(endpoint, headers={"Authorization": "Bearer " + secret})
options = {"chunk_size": int(chunk), "upload_checksum": True}

first = client.uploader(path, metadata={"filename": "f\u00e9.bin"}, **options)
first.upload(stop_at=os.path.getsize(path) // 2)

second = client.uploader(path, url=first.url, **options)
assert second.offset == first.offset > 0
second.upload()

print(first.url, end="")
