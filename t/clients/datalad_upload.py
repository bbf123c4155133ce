"""Uploads files with DataLad's Figshare client: API_URL TOKEN FILE...

Prints the article, the ids of all articles and the files' records as JSON.
"""

import json
import sys

from datalad.distributed.export_to_figshare import FigshareRESTLaison

url, token, *paths = sys.argv[1:]

client = FigshareRESTLaison()
client.API_URL = url
client._token = token  # otherwise it would ask the keyring

article = client.create_article("A dataset")
files_url = f"account/articles/{article['id']}/files"
files = [client.upload_file(path, files_url) for path in paths]

print(json.dumps({"article": article, "ids": client.get_article_ids(), "files": files}))
