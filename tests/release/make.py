"""Record what a release answers and stores. Its records are never made with other code.

Usage, where RELEASE is a checkout of a commit in ``releases.COMMITS`` and HERE is this repository:

    PYTHONPATH=RELEASE python HERE/tests/release/make.py

It adds the answers and the runs of that release that have no record yet, and leaves the others as
they are.
"""

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import tlevy_dask as tl

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[2]))  # for `tests`; `tl` is imported already

from tests.release.calls import with_plain_times
from tests.release.releases import ANSWERS, CHOICES, COMMITS, RUNS, files_in


def check_release():
    """Exit unless the imported package is, file for file, the release that its version names."""
    checkout, commit = Path(tl.__file__).parent, COMMITS.get(tl.__version__)
    command = ["git", "diff", "--quiet", commit, "--", "."]
    if not commit or subprocess.run(command, cwd=checkout).returncode:
        sys.exit(f"{checkout} is not the code of any of {COMMITS}. Put one on PYTHONPATH.")


def record_answers(record):
    for name, call in record.questions:
        if (name, call) in record.answers:
            continue
        try:
            answer = record.ask(name, call)
        except ValueError as refusal:  # which a later release is free to lift
            print(f"{name}: {call}: {refusal}")
        else:
            with record.file.open("a") as lines:
                print(json.dumps([name, call, answer], separators=(",", ":")), file=lines)


def record_store(run):
    """Zip the finished store. Beside it go its numbers, and the files that each stage lacked."""
    with tempfile.TemporaryDirectory() as folder:
        store, stages = Path(folder), {}
        tl.create_run(store=store, **run.arguments())
        stages["created"] = files_in(store)
        tl.resume(store, shard=(1, 2))
        stages["half"] = files_in(store)
        dataset = with_plain_times(tl.resume(store).compute()).to_dict()
        stages["finished"] = finished = files_in(store)
    assert all(files.items() <= finished.items() for files in stages.values())
    lacks = {stage: sorted(finished.keys() - files.keys()) for stage, files in stages.items()}
    description = json.dumps({"lacks": lacks, "dataset": dataset})
    run.archive.with_suffix(".json").write_text(description + "\n")
    with zipfile.ZipFile(run.archive, "w") as zipped:
        for key, content in finished.items():
            zipped.writestr(zipfile.ZipInfo(key), content, zipfile.ZIP_DEFLATED, 9)


def main():
    check_release()
    for run in RUNS[tl.__version__].values():
        if not run.archive.exists():
            record_store(run)
    for records in (ANSWERS, CHOICES):
        if tl.__version__ in records:
            record_answers(records[tl.__version__])


if __name__ == "__main__":
    main()
