"""Run the benchmarks, each in a new process, and print one table with the hardware."""

import argparse
import ast
import multiprocessing
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks import harness

_FIRST = ("throughput", "grids", "startup")


def available():
    """The modules that define ``rows``; found without importing them, which can take long."""
    names = [
        path.stem
        for path in sorted(Path(__file__).parent.glob("*.py"))
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == "rows"
    ]
    return sorted(names, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))


def main():
    names = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(names)}")

    rows, failed = [], []
    for name in arguments.names or names:
        print(f"running {name}", file=sys.stderr, flush=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            try:
                rows += process.submit(harness.measure, name, arguments.quick).result()
            except Exception:  # the other rows are still worth having
                traceback.print_exc()
                failed.append(name)
    print(harness.table(rows), harness.hardware(), sep="\n\n")
    if arguments.quick:
        print("Small sizes: the targets are set for the full ones.")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
