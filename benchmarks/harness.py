"""What the benchmarks share: interleaved timing, the rows of the table, and the hardware.

A benchmark is a module of this package with a function ``rows(quick)`` that yields `Row`s.
"""

import importlib
import os
import platform
import statistics
import time
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

_TIME_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
_BYTE_UNITS = ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1.0, "B"))
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")


@dataclass(frozen=True)
class Row:
    """A measurement, its baseline, and a target for ``measured / reference``.

    ``unit`` is "s", "B" or any other word. With no baseline, a target bounds ``measured`` itself.
    """

    work: str
    measured: float
    baseline: str = ""
    reference: float | None = None
    at_most: float | None = None
    at_least: float | None = None
    unit: str = "s"

    @property
    def figure(self):
        """What the target is about."""
        return self.measured if self.reference is None else self.measured / self.reference

    @property
    def met(self):
        too_high = self.at_most is not None and not self.figure <= self.at_most
        too_low = self.at_least is not None and not self.figure >= self.at_least
        return not (too_high or too_low)


def medians(*calls, repeats=7, warm_up=True):
    """The median time in seconds of each call. They take turns, so that drift touches all alike."""
    if warm_up:
        for call in calls:
            call()
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def compare(work, call, baseline, baseline_call, *, per=1, repeats=7, warm_up=True, **target):
    """Time a call beside its baseline. Both times are shown divided by ``per``."""
    measured, reference = medians(call, baseline_call, repeats=repeats, warm_up=warm_up)
    return Row(work, measured / per, baseline, reference / per, **target)


def measure(name, quick):
    """The rows of one benchmark."""
    return list(importlib.import_module(f"benchmarks.{name}").rows(quick))


def table(rows):
    """The rows as a Markdown table."""
    lines = [("work", "measured", "baseline", "its figure", "ratio", "target"), ("---",) * 6]
    lines += [_cells(row) for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def hardware():
    """One line on the machine and the libraries."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line.split(":")[1].strip() for line in text.splitlines() if "model name" in line]
    vectors = [name for flag, name in (("avx2", "AVX2"), ("avx512f", "AVX-512")) if flag in text]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    machine = [names[0] if names else platform.machine(), *vectors, f"{cores} cores"]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return (
        f"{', '.join(machine)}, {_show(memory, 'B')}; {platform.system()}, "
        f"Python {platform.python_version()}, {versions}"
    )


def _cells(row):
    alone = row.reference is None
    bounds = [
        f"{sign} {_show(bound, row.unit) if alone else format(bound, '.3g')}"
        for sign, bound in (("≤", row.at_most), ("≥", row.at_least))
        if bound is not None
    ]
    return (
        row.work,
        _show(row.measured, row.unit),
        row.baseline,
        "" if alone else _show(row.reference, row.unit),
        "" if alone else f"{row.figure:.3g}",
        ", ".join(bounds) + ("" if row.met else " **missed**"),
    )


def _show(value, unit):
    scales = {"s": _TIME_UNITS, "B": _BYTE_UNITS}.get(unit, ((1.0, unit),))
    scale, name = next((pair for pair in scales if abs(value) >= pair[0]), scales[-1])
    return f"{float(f'{value / scale:.3g}'):g} {name}".strip()
