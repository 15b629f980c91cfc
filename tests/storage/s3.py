"""An S3 server on loopback, whose buckets misbehave according to their names.

Usage: python -m tests.storage.s3 LOG. It prints its port, and notes each request in LOG.
"""

import contextlib
import itertools
import logging
import socket
import subprocess
import sys
import threading
from pathlib import Path

# Every fourth request to a bucket named "flaky..." meets the next of these.
FAULTS = ("500", "drop", "503", "cut", "502", "drop after", "504")


@contextlib.contextmanager
def serving(log):
    """Start the server, and yield its URL."""
    command = [sys.executable, "-m", "tests.storage.s3", log]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


def misbehaving(s3, log):
    requests, faults = itertools.count(1), itertools.cycle(FAULTS)
    in_turn = threading.Lock()  # a conditional put is atomic on S3, but not in moto

    def application(environ, start_response):
        bucket, _, key = environ["PATH_INFO"][1:].partition("/")
        fault = ""
        if bucket.startswith("flaky") and next(requests) % 4 == 0:
            fault = next(faults)
        elif bucket.startswith(("denied", "down")):
            fault = "403" if bucket.startswith("denied") else "503"
        elif bucket.startswith("unlisted") and environ["REQUEST_METHOD"] == "GET":
            fault = "" if key else "403"
        elif bucket.startswith("unconditional") and environ.get("HTTP_IF_NONE_MATCH"):
            fault = "501"
        elif environ.get("HTTP_X_AMZ_SECURITY_TOKEN") == "expired":
            fault = "403"
        print(bucket, environ["REQUEST_METHOD"], key, fault, sep="\t", file=log, flush=True)
        if fault.isdecimal():
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            # As real servers may, it quotes the credentials that it was sent.
            sent = environ.get("HTTP_AUTHORIZATION"), environ.get("HTTP_X_AMZ_SECURITY_TOKEN")
            code = {"403": "AccessDenied", "501": "NotImplemented"}.get(fault, "InternalError")
            start_response(f"{fault} Fault", [("Content-Type", "application/xml")])
            yield f"<Error><Code>{code}</Code><Message>No: {sent}</Message></Error>".encode()
            return
        with in_turn if environ.get("HTTP_IF_NONE_MATCH") else contextlib.nullcontext():
            body = b"" if fault == "drop" else b"".join(s3(environ, start_response))
        if not fault:
            yield body
            return
        if fault == "cut":
            yield body[: len(body) // 2]
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        raise ConnectionResetError

    return application


if __name__ == "__main__":
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.disable()
    with open(sys.argv[1], "w") as notes:
        app = misbehaving(create_backend_app("s3"), notes)
        listener = make_server("127.0.0.1", 0, app, threaded=True)
        print(listener.server_port, flush=True)
        listener.serve_forever()
