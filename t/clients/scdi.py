"""Drives pyscdi: scdi.py URL USER KEY FILE...; prints what it saw as JSON."""

import json
import os
import sys

import pyscdi
import requests


def status_of(call, *args):
    try:
        call(*args)
    except requests.HTTPError as error:
        return error.response.status_code
    return 200


url, user, key, *paths = sys.argv[1:]

conn = pyscdi.Scdi(user, key, api_url=url)
conn.create_kws_bucket('spare')
conn.create_kws_bucket('files')
bucket = conn.get_kws_bucket('files')

for path in paths:
    name = 'in/' + os.path.basename(path)
    bucket.put_object(name, path)
    bucket.get_object_as_file(name, path + '.back')

bucket.put_object('pieces', paths[0], max_size=100)

print(json.dumps({
    'info': bucket.get_info(),
    'objects': bucket.list_objects(),
    'missing': status_of(bucket.get_object, 'missing'),
    'stranger': status_of(pyscdi.Scdi(user, 'wrong', api_url=url).get_buckets),
    'before': [b['name'] for b in conn.get_buckets()],
    'drops': [status_of(conn.drop_bucket, b) for b in ('files', 'spare')],
    'after': [b['name'] for b in conn.get_buckets()],
}))
