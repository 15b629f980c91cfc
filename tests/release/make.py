"""Record what release 1.0.0 answers and stores. Its records are never made with other code.

Usage, where RELEASE is a checkout of commit b02b40e and HERE is this repository:

    PYTHONPATH=RELEASE python HERE/tests/release/make.py

It adds the processes and the runs that have no record yet, and leaves the others as they are.
"""

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import tlevy_dask as tl

HERE = Path(__file__).parent
COMMIT = "b02b40e"


def check_release():
    checkout = Path(tl.__file__).parent
    changes = subprocess.run(["git", "diff", "--quiet", COMMIT, "--", "."], cwd=checkout)
    if changes.returncode:
        sys.exit(f"{checkout} is not the code of commit {COMMIT}. Put that on PYTHONPATH.")


def record_answers():
    from tests.release.calls import CALLS, ESTIMATED, FOR_ALL
    from tests.release.processes import PROCESSES

    with (HERE / "answers.jsonl").open("a+") as record:
        record.seek(0)
        known = {json.loads(line)[0] for line in record}
        for name in [name for name in PROCESSES if name not in known]:
            process, lines = PROCESSES[name](), []
            for call in CALLS if name in ESTIMATED else FOR_ALL:
                try:
                    answer = CALLS[call](process)
                except ValueError as refusal:  # which a later release is free to lift
                    print(f"{name}: {call}: {refusal}")
                else:
                    lines.append(json.dumps([name, call, answer], separators=(",", ":")) + "\n")
            record.writelines(lines)
            record.flush()


def record_store(name, archive):
    """Zip the finished store. Beside it go its numbers, and the files that each stage lacked."""
    from tests.release.runs import arguments_of, files_in

    with tempfile.TemporaryDirectory() as folder:
        store, stages = Path(folder), {}
        tl.create_run(store=store, **arguments_of(name))
        stages["created"] = files_in(store)
        tl.resume(store, shard=(1, 2))
        stages["half"] = files_in(store)
        dataset = tl.resume(store).compute().to_dict()
        stages["finished"] = finished = files_in(store)
    assert all(files.items() <= finished.items() for files in stages.values())
    lacks = {stage: sorted(finished.keys() - files.keys()) for stage, files in stages.items()}
    archive.with_suffix(".json").write_text(json.dumps({"lacks": lacks, "dataset": dataset}) + "\n")
    with zipfile.ZipFile(archive, "w") as zipped:
        for key, content in finished.items():
            zipped.writestr(zipfile.ZipInfo(key), content, zipfile.ZIP_DEFLATED, 9)


def record_stores():
    from tests.release.runs import RUNS

    (HERE / "stores").mkdir(exist_ok=True)
    for name in RUNS:
        if not (archive := HERE / "stores" / f"{name}.zip").exists():
            record_store(name, archive)


if __name__ == "__main__":
    check_release()
    sys.path.insert(0, str(HERE.parents[1]))  # for `tests`; the release is imported already
    record_stores()
    record_answers()
