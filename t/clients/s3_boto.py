"""s3_boto.py ENDPOINT BUCKET FILE...

Uploads each file with boto3, and downloads it as FILE.BUCKET.  Then it copies
the last, and sends the second with every checksum and through presigned URLs.
"""

import sys
import urllib.request
from pathlib import Path

import boto3
from botocore.config import Config

endpoint, bucket, *names = sys.argv[1:]
files = [Path(name) for name in names]
s3 = boto3.client("s3", endpoint_url=endpoint)

for file in files:
    s3.upload_file(str(file), bucket, file.name)
    s3.download_file(bucket, file.name, f"{file}.{bucket}")

s3.copy({"Bucket": bucket, "Key": files[-1].name}, bucket, "copied")

small = files[1].read_bytes()

for algorithm in "CRC32", "SHA1", "SHA256":
    s3.put_object(Bucket=bucket, Key=algorithm, Body=small, ChecksumAlgorithm=algorithm)
    reply = s3.get_object(Bucket=bucket, Key=algorithm, ChecksumMode="ENABLED")
    assert reply["Body"].read() == small
    assert f"Checksum{algorithm}" in reply

v4 = boto3.client("s3", endpoint_url=endpoint, config=Config(signature_version="s3v4"))

for key, signer, mark in ("v2", s3, "AWSAccessKeyId="), ("v4", v4, "X-Amz-Signature="):
    upload = {"Bucket": bucket, "Key": key}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]

    url = signer.generate_presigned_url("upload_part", dict(upload, PartNumber=1))
    assert mark in url

    # Version 2 signs the type, and urllib would make one up.
    request = urllib.request.Request(url, small, method="PUT")
    request.add_header("Content-Type", "")
    with urllib.request.urlopen(request) as answer:
        parts = [{"PartNumber": 1, "ETag": answer.headers["ETag"]}]

    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

    url = signer.generate_presigned_url("list_objects", {"Bucket": bucket})
    with urllib.request.urlopen(url) as answer:
        assert f"<Key>{key}</Key>".encode() in answer.read()
