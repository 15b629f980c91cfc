"""The releases that are pinned, and where their records are.

The records of 1.0.0 are in this folder, beside the processes, calls and runs that they came from.
What 1.1.0 added is in ``v1_1``. ``make.py`` writes the records, and the tests read them.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from tests.release import calls, runs
from tests.release.v1_1 import calls as calls_1_1
from tests.release.v1_1 import choices as choices_1_1
from tests.release.v1_1 import runs as runs_1_1
from tests.release.v1_1.processes import PROCESSES

HERE = Path(__file__).parent


@cache
def process_of(name):
    return PROCESSES[name]()


@dataclass(frozen=True)
class Record:
    """A file with a line ``[process, call, answer]`` for each answer of a release."""

    file: Path
    asked: dict  # for each call: its function, and the names of the processes

    @property
    def questions(self):
        return [(name, call) for call, (_, names) in self.asked.items() for name in names]

    @cached_property
    def answers(self):
        lines = self.file.read_text().splitlines() if self.file.exists() else []
        return {(name, call): answer for name, call, answer in map(json.loads, lines)}

    def ask(self, name, call):
        """The answer of the code that is imported now."""
        function, _ = self.asked[call]
        return function(process_of(name))


@dataclass(frozen=True)
class Run:
    """A stored run: a zip file of the finished store, and a JSON file of what it holds."""

    archive: Path
    make_process: object
    options: dict

    def arguments(self):
        """The arguments of `tl.run`, with a process that is made afresh."""
        return runs.SMALL | self.options | {"process": self.make_process()}


def runs_in(folder, table):
    return {name: Run(folder / f"{name}.zip", *entry) for name, entry in table.items()}


def files_in(store):
    files = (path for path in sorted(store.rglob("*")) if path.is_file())
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in files}


COMMITS = {"1.0.0": "b02b40e", "1.1.0": "0100502"}
ANSWERS = {
    "1.0.0": Record(HERE / "answers.jsonl", calls.ASKED),
    "1.1.0": Record(HERE / "v1_1/answers.jsonl", calls_1_1.ASKED),
}
CHOICES = {"1.1.0": Record(HERE / "v1_1/choices.jsonl", choices_1_1.ASKED)}
RUNS = {
    "1.0.0": runs_in(HERE / "stores", runs.RUNS),
    "1.1.0": runs_in(HERE / "v1_1/stores", runs_1_1.RUNS),
}
