"""End a command that fails or is stopped with one line, and the exit status that fits."""

import errno
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, NoReturn

import click

from tlevy_dask._urls import without_credentials

TRACEBACK = "TLEVY_TRACEBACK"
_BY_SIGNAL = 128  # shells report a death by signal n as 128 + n
_STOPS = (signal.SIGINT, signal.SIGTERM)
# What the library raises on purpose, with a message that is meant for the user.
_LASTING = (ValueError, TypeError, OverflowError)  # trying again would end the same way
_EXPECTED = (*_LASTING, OSError, ImportError, RuntimeError)


@dataclass
class WayOut:
    """What to tell the user to do if the command ends now."""

    after_stop: str = "To go on, run the same command again."  # by a signal
    after_outage: str = ""  # of the disk, the network or the cluster


@contextmanager
def one_line_on_failure() -> Iterator[WayOut]:
    """Turn errors, Ctrl-C and SIGTERM into a line on standard error and an exit."""
    way_out = WayOut()
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> NoReturn:
        received.append(number)
        # A second signal ends the process at once, which a store survives too.
        for each in _STOPS:
            signal.signal(each, signal.SIG_DFL)
        # What is cut short half way complains as it is cleared away, which helps nobody.
        logging.disable()
        sys.unraisablehook = lambda complaint: None
        raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in _STOPS}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield way_out
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(TRACEBACK):
            raise
        # Libraries may turn an interrupt into an error of their own on its way up.
        if received or isinstance(error, KeyboardInterrupt):
            number = signal.Signals(received[0] if received else signal.SIGINT)
            _leave(f"Stopped by {number.name}. {way_out.after_stop}", _BY_SIGNAL + number)
        if isinstance(error, BrokenPipeError) and not way_out.after_outage:
            raise  # click ends quietly when the reader of a pipe has gone
        advice = "" if isinstance(error, _LASTING) else way_out.after_outage
        _leave(f"Error: {_cause(error)} {advice}", 1)
    finally:
        if not received:
            for each, handler in before.items():
                signal.signal(each, handler)


def _cause(error: BaseException) -> str:
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError):
        text = f"{os.strerror(errno.ENOMEM)}. {text}"
    elif not (text and isinstance(error, _EXPECTED)):
        text = f"{type(error).__name__}: {text.rstrip('.')} (set {TRACEBACK}=1 to see where)"
    text = " ".join(text.split())
    return text if text.endswith((".", "?")) else f"{text}."


def _leave(line: str, status: int) -> NoReturn:
    click.echo(printable(without_credentials(line.rstrip())), err=True)
    raise click.exceptions.Exit(status)


def printable(text: str) -> str:
    """Escape the control characters of text that may come from a file or a store."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
