"""Prints the type of the event in a file, if the library accepts it."""

import json
import sys
from pathlib import Path

from standardwebhooks import Webhook, WebhookVerificationError

secret, headers, body = sys.argv[1:]

try:
    print(Webhook(secret).verify(Path(body).read_bytes(), json.loads(headers))["type"])
except WebhookVerificationError as error:
    print(f"refused: {error}")
