"""End a command that fails or is stopped with one line, and the exit status that fits.

``commands`` runs every command inside ``exit_with_message``. The status is 1 after an error, and
128 plus the signal's number after Ctrl-C or SIGTERM.
"""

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

_TRACEBACK_VARIABLE = "TLEVY_TRACEBACK"
_SIGNAL_EXIT_BASE = 128  # shells report a death by signal n as 128 + n
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_INPUT_ERRORS = (ValueError, TypeError, OverflowError)  # trying again would end the same way
# What the library raises on purpose, with a message that is meant for the user.
_EXPECTED_ERRORS = (*_INPUT_ERRORS, OSError, ImportError, RuntimeError)


@dataclass
class RecoveryAdvice:
    """What to tell the user to do if the command ends now. A command updates it as it goes."""

    after_signal: str = "To go on, run the same command again."
    after_outage: str = ""  # after a failure of the disk, the network or the cluster


@contextmanager
def exit_with_message() -> Iterator[RecoveryAdvice]:
    """Turn errors, Ctrl-C and SIGTERM into one line on standard error and an exit.

    Both signals raise KeyboardInterrupt, so that cleanup runs. Warnings are printed without their
    place in the source. If TLEVY_TRACEBACK is set, exceptions pass through unchanged.
    """
    advice = RecoveryAdvice()
    received_signals: list[int] = []

    def raise_interrupt(number: int, frame: FrameType | None) -> NoReturn:
        received_signals.append(number)
        # A second signal ends the process at once, which a store survives too.
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        # Interrupted objects log errors as they are destroyed, which would bury the message.
        logging.disable()
        sys.unraisablehook = lambda unraisable: None
        raise KeyboardInterrupt

    previous_handlers = {number: signal.signal(number, raise_interrupt) for number in _STOP_SIGNALS}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield advice
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(_TRACEBACK_VARIABLE):
            raise
        # Libraries may turn an interrupt into an error of their own on its way up.
        if received_signals or isinstance(error, KeyboardInterrupt):
            number = signal.Signals(received_signals[0] if received_signals else signal.SIGINT)
            _exit_with(
                f"Stopped by {number.name}. {advice.after_signal}", _SIGNAL_EXIT_BASE + number
            )
        # Once a command writes to a store it sets ``after_outage``, and a broken pipe is an outage.
        if isinstance(error, BrokenPipeError) and not advice.after_outage:
            raise  # click ends quietly when the reader of a pipe has gone
        next_step = "" if isinstance(error, _INPUT_ERRORS) else advice.after_outage
        _exit_with(f"Error: {_error_sentence(error)} {next_step}", 1)
    finally:
        if not received_signals:
            for each, handler in previous_handlers.items():
                signal.signal(each, handler)


def _error_sentence(error: BaseException) -> str:
    """Return an exception as one line. An unexpected one also gets its class and a hint."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError):
        text = f"{os.strerror(errno.ENOMEM)}. {text}"
    elif not (text and isinstance(error, _EXPECTED_ERRORS)):
        text = (
            f"{type(error).__name__}: {text.rstrip('.')} (set {_TRACEBACK_VARIABLE}=1 to see where)"
        )
    text = " ".join(text.split())
    return text if text.endswith((".", "?")) else f"{text}."


def _exit_with(line: str, status: int) -> NoReturn:
    """Print a line on standard error, with no credentials or control characters, and exit."""
    click.echo(printable(without_credentials(line.rstrip())), err=True)
    raise click.exceptions.Exit(status)


def printable(text: str) -> str:
    """Escape the control characters of text that may come from a file or a store."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    """Print a warning's text alone. This replaces ``warnings.showwarning``."""
    click.echo(f"Warning: {message}", err=True)
