"""A disk cache of compiled code whose every failure ends in compiling afresh.

Numba's own cache is several files without checksums, which processes can race for. It does not
notice a change in a callee's file, and its folder can be chosen only by a setting that all threads
share. So each kernel is kept here instead, in one file that is replaced atomically.

The name of a file says what the code was compiled for: the argument types, the processor and the
versions of the compiler. So caches for different machines do not displace or hide each other. A
file begins with a SHA-256 checksum of its contents and of the source of every kernel, which reveals
both damage and outdated code. The bytes that stand for that source are called the *stamp*.

A *dispatcher* is Numba's object for a compiled function, and a *signature* is a tuple of the Numba
types of its arguments.

`compiler` calls `load` before it compiles, and `save` afterwards. Only Numba's internals can turn
machine code into bytes and back. They are imported where they are used, so that if they change, the
cache is lost and nothing else.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba

_KERNELS = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def load(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Give a Numba dispatcher its cached code for these argument types. Return whether any was."""
    for folder in _folders():
        # A file that is missing, or that Numba cannot use, must not hide the next folder's.
        with contextlib.suppress(Exception):
            path = folder / _file_name(dispatcher, signature)
            code = _read(path, _source_stamp(dispatcher.py_func))
            _deserialize(code, dispatcher, signature)
            return True
    return False


def save(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Keep the code that a dispatcher has compiled, in the first folder that takes it."""
    for folder in _folders():
        with contextlib.suppress(Exception):  # such as a full disk, or a missing source file
            path = folder / _file_name(dispatcher, signature)
            _write(path, _source_stamp(dispatcher.py_func), _serialize(dispatcher, signature))
            return


def _folders() -> list[Path]:
    """Return the folders of the cache, in the order in which they are tried.

    The first is under NUMBA_CACHE_DIR if that is set, and else inside the package. The user's cache
    folder comes second, except after a NUMBA_CACHE_DIR that can be written to.
    """
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "tlevy_dask")
    # A user with no home keeps the "~", which must not become a folder where the run started.
    fallback = [user] if user.is_absolute() else []
    if setting := os.environ.get("NUMBA_CACHE_DIR"):
        chosen = Path(setting, "tlevy_dask")
        return [chosen] if _is_writable(chosen) else [chosen, *fallback]
    return [_KERNELS / "__pycache__", *fallback]


def _is_writable(folder: Path) -> bool:
    """Make the folder if it is missing, and return whether files can be added to it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _file_name(dispatcher: Any, signature: tuple[Any, ...]) -> str:
    """Return a name that differs between any two builds of a kernel that may be used side by side.

    The source code is left out, so that a new build replaces the outdated one.
    """
    function = dispatcher.py_func
    kernel = function.__code__.co_filename, function.__qualname__, signature
    processor = dispatcher.targetctx.codegen().magic_tuple()  # the system, the model, its features
    versions = numba.__version__, llvmlite.__version__, sys.version
    options = sorted(dispatcher.targetoptions.items()), vars(numba.config)["BOUNDSCHECK"]
    digest = hashlib.sha256(repr((kernel, processor, versions, options)).encode()).hexdigest()
    return f"{function.__name__}-{digest[:20]}.kernel"


def _digest_of_kernels() -> bytes:
    """Return a hash of every source file of `tlevy_dask.kernels`."""
    digest = hashlib.sha256()
    for path in sorted(_KERNELS.rglob("*.py")):
        with contextlib.suppress(OSError):  # an editor's dangling lock file
            digest.update(path.read_bytes())
    return digest.digest()


# Taken on import, so that it describes the code in memory even if the files change later.
_KERNELS_DIGEST = _digest_of_kernels()


def _source_stamp(function: Callable[..., Any]) -> bytes:
    """Return bytes that change whenever the source of ``function`` or of any kernel changes.

    The line number tells apart functions of one name in one file. A closure raises ValueError,
    which `load` and `save` suppress.
    """
    code = function.__code__
    if code.co_freevars:
        raise ValueError("A closure is not cached, since its source does not determine its code.")
    return _KERNELS_DIGEST + Path(code.co_filename).read_bytes() + b"%d" % code.co_firstlineno


def _read(path: Path, stamp: bytes) -> bytes:
    """Return the code in a file. Raise ValueError if it is damaged or has another source stamp."""
    contents = path.read_bytes()
    checksum, code = contents[:_CHECKSUM_BYTES], contents[_CHECKSUM_BYTES:]
    if checksum != hashlib.sha256(stamp + code).digest():
        raise ValueError(f"{path} is damaged or outdated.")
    return code


def _write(path: Path, stamp: bytes, code: bytes) -> None:
    """Write a checksum and the code under a temporary name, then rename the file to ``path``.

    The rename is atomic, so another process never reads half a file. The stamp enters only the
    checksum, where `_read` tests it.
    """
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(hashlib.sha256(stamp + code).digest() + code)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _serialize(dispatcher: Any, signature: tuple[Any, ...]) -> bytes:
    """Return as bytes the machine code that a dispatcher has compiled for these argument types."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.serialize import dumps

    result = dispatcher.overloads[signature]
    with global_compiler_lock:
        if result.library.has_dynamic_globals:
            raise ValueError("The code holds addresses that are valid in this process alone.")
        return dumps((signature, result._reduce()))  # noqa: SLF001


def _deserialize(code: bytes, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Add to a dispatcher the machine code that `_serialize` returned for these argument types.

    The dispatcher is then closed to compiling, as ``numba.njit`` with a signature leaves it.
    """
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    stored_signature, fields = pickle.loads(code)
    if stored_signature != signature:  # two classes of one name give types that print alike
        raise ValueError(f"The code was compiled for other types than {signature}.")
    with global_compiler_lock:
        dispatcher.targetctx.refresh()
        dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *fields))  # noqa: SLF001
    dispatcher.disable_compile()
