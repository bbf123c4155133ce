"""Uploads a file with UPYUN's Python SDK, and prints the outcome as JSON.

Arguments: the port on loopback, the form secret, the file, its path in the
bucket "demo", and a JSON object of options for put().
"""

import json
import sys

import upyun


def main() -> None:
    port, secret, file, path, options = sys.argv[1:]

    client = upyun.UpYun("demo", secret=secret)
    client.up_multi.host = f"127.0.0.1:{int(port)}"
    client.hp.session.trust_env = False

    # The SDK's own way of making this header fails on current Pythons.
    client.hp._UpYunHttp__make_user_agent = lambda: "upyun-python-sdk/2.4.2"

    try:
        with open(file, "rb") as data:
            outcome = client.put(path, data, multipart=True, **json.loads(options))
    except upyun.UpYunServiceException as error:
        outcome = {"status": error.status, "id": error.request_id}
        outcome["error"] = json.loads(error.err)

    json.dump(outcome, sys.stdout)


if __name__ == "__main__":
    main()
