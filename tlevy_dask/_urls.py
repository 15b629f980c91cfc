"""Keep credentials out of whatever is shown to the user."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

_HIDDEN = "***"
_SHORTEST_SECRET = 4  # hiding a shorter string would only garble the words that contain it
_SECRET_NAME = re.compile(r"key|secret|token|pass|auth|credential|sig|sas|connection", re.I)
_SECRET_VARIABLE = re.compile(rf"(AWS|AZURE|FSSPEC)_.*({_SECRET_NAME.pattern})", re.I)
# A password may hold "/" and "@". But host:9000/a@b is a port and a path, and Azure's
# container@account is no login, so a name with no password counts only before a web host.
_LOGIN = re.compile(
    r"(?<=://)[^/:@\s\[]*:(?!:|\d*/)(?:(?!::)\S)*@|(?:(?<=http://)|(?<=https://))[^/@\s]+@"
)
_QUERY = re.compile(r"(://[^?\s]*)\?([^=\s]*=\S*)")


def without_credentials(url: str | os.PathLike[str]) -> str:
    """Return a URL without its login and its query, which may hold a signature."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", os.fspath(url)))


def scrubbed(text: str, *settings: Any) -> str:
    """Hide in ``text`` each credential of some URLs and options, and of the environment."""
    variables = (value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name))
    secrets = {*_in_options(settings, secret=False), *variables}
    text = without_credentials(text)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text


def _in_url(url: str) -> Iterator[str]:
    parts = [part for login in _LOGIN.findall(url) for part in login[:-1].split(":", 1)]
    for _, query in _QUERY.findall(url):
        parts += [pair.partition("=")[2] for pair in query.split("&")]
    yield from parts
    yield from map(unquote, parts)


def _in_options(value: Any, secret: bool) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _in_options(item, secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _in_options(item, secret)
    elif isinstance(value, str | bytes):
        text = os.fsdecode(value)
        yield from [text] if secret else _in_url(text)
