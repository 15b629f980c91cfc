"""As much of S3 as a store needs, on loopback. Unlike moto, it lists a page in constant time."""

import bisect
import contextlib
import multiprocessing
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

_ENTRY = (
    "<Contents><Key>{}</Key><Size>{}</Size>"
    "<LastModified>2026-01-01T00:00:00.000Z</LastModified></Contents>"
)


@contextlib.contextmanager
def serving(files):
    """Yield the storage options of a server, in a process of its own, with one bucket of files."""
    context = multiprocessing.get_context("spawn")
    ports = context.SimpleQueue()
    server = context.Process(target=_serve, args=(files, ports))
    server.start()
    try:
        yield {"endpoint_url": f"http://127.0.0.1:{ports.get()}", "key": "none", "secret": "none"}
    finally:
        server.kill()
        server.join()


def _serve(files, ports):
    keys = sorted(files)  # of which some may have been removed since
    one_request_at_a_time = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def answer(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with one_request_at_a_time:
                status, body = _respond(files, keys, self, sent)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        ports.put(server.server_port)
        server.serve_forever()


def _respond(files, keys, request, sent):
    """Carry out one request, and return the status and the body of the response."""
    url = urlsplit(request.path)
    key = unquote(url.path)[1:].partition("/")[2]
    if request.command == "PUT":
        if key in files and request.headers.get("If-None-Match") == "*":
            return 412, b"<Error><Code>PreconditionFailed</Code></Error>"
        files[key] = sent
        at = bisect.bisect_left(keys, key)
        if keys[at : at + 1] != [key]:
            keys.insert(at, key)
        return 200, b""
    if request.command in ("POST", "DELETE"):
        for name in re.findall("<Key>(.*?)</Key>", sent.decode()) or [key]:
            files.pop(name, None)
        return 200, b"<DeleteResult/>"
    if key:
        return (200, files[key]) if key in files else (404, b"")
    return 200, _page(files, keys, dict(parse_qsl(url.query)))


def _page(files, keys, query):
    """Return one page of a listing. Its token is the next key, which new keys do not shift."""
    prefix, parts = query.get("prefix", ""), []
    at = bisect.bisect_left(keys, query.get("continuation-token", prefix))
    while at < len(keys) and (key := keys[at]).startswith(prefix):
        if len(parts) == 1000:
            parts += [f"<IsTruncated>true</IsTruncated><NextContinuationToken>{key}"]
            parts += ["</NextContinuationToken>"]
            break
        folder, slash, _ = key.removeprefix(prefix).partition("/")
        if slash and "delimiter" in query:
            parts += [f"<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>"]
            at = bisect.bisect_left(keys, f"{prefix}{folder}0")  # "0" follows "/"
        else:
            parts += [_ENTRY.format(key, len(files[key]))] if key in files else []
            at += 1
    return f"<ListBucketResult>{''.join(parts)}</ListBucketResult>".encode()
