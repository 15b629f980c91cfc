"""Remove credentials from URLs and error messages before they are shown.

The storage layer and the command line pass store names through `without_credentials`. The text of
another library's error goes through `redact`, which also hides known secrets wherever they occur.
"""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

_HIDDEN = "***"
_SHORTEST_SECRET = 4  # hiding a shorter string would only garble the words that contain it
_SECRET_NAME = re.compile(r"key|secret|token|pass|auth|credential|sig|sas|connection", re.I)
_SECRET_VARIABLE = re.compile(rf"(AWS|AZURE|FSSPEC)_.*({_SECRET_NAME.pattern})", re.I)
# A login is the "user:password@" or "user@" after a URL's "://".
# A password may hold "/" and "@". But host:9000/a@b is a port and a path, and Azure's
# container@account is no login, so a name with no password counts only before a web host.
_LOGIN = re.compile(
    r"(?<=://)[^/:@\s\[]*:(?!:|\d*/)(?:(?!::)\S)*@|(?:(?<=http://)|(?<=https://))[^/@\s]+@"
)
_QUERY = re.compile(r"(://[^?\s]*)\?([^=\s]*=\S*)")


def without_credentials(url: str | os.PathLike[str]) -> str:
    """Return a URL without its login and its query, which may hold a signature."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", os.fspath(url)))


def redact(text: str, *settings: Any) -> str:
    """Replace each known secret in ``text`` by asterisks, and strip credentials from its URLs.

    The secrets are taken from ``settings``, which are URLs and storage options, and from
    environment variables. The longest are replaced first, since one secret may contain another.
    """
    variables = (value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name))
    secrets = {*_secrets_in_options(settings, secret=False), *variables}
    text = without_credentials(text)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text


def _secrets_in_url(url: str) -> Iterator[str]:
    """Yield the user name, password and query values of a URL, as written and percent-decoded."""
    parts = [part for login in _LOGIN.findall(url) for part in login[:-1].split(":", 1)]
    for _, query in _QUERY.findall(url):
        parts += [pair.partition("=")[2] for pair in query.split("&")]
    yield from parts
    yield from map(unquote, parts)


def _secrets_in_options(value: Any, secret: bool) -> Iterator[str]:
    """Yield the secrets in nested options.

    A string is a secret if it lies under a key that suggests a credential, which ``secret``
    records. Any other string is searched as a URL.
    """
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _secrets_in_options(item, secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets_in_options(item, secret)
    elif isinstance(value, str | bytes):
        text = os.fsdecode(value)
        yield from [text] if secret else _secrets_in_url(text)
