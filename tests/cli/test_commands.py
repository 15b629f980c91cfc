"""Each command does what its help says, and ends a failure with one line."""

import inspect
import json
import math
import re
import shlex
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.cli.programs import ROOT, assert_same_paths, call, free_port
from tlevy_dask.cli import display, main, store_commands
from tlevy_dask.cli.runfile import read_run_file
from tlevy_dask.storage.local import LocalLocation


def files(store):
    """The bytes and the time of writing of every file."""
    found = (path for path in store.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in found}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def one_line(result):
    assert result.stderr.count("\n") == 1, result.stderr
    assert result.stderr.startswith("Error: ")
    assert "TLEVY_TRACEBACK" not in result.stderr, "The error was not foreseen."
    return result.stderr


def test_run_writes_the_paths_of_simulate_and_sums_up(tlevy, folder, expected):
    result = tlevy("run run.toml")
    assert_same_paths(folder / "paths.zarr", expected)
    assert result.stderr == ""
    announcement, *summary = result.stdout.splitlines()
    assert re.fullmatch(r"Simulating 45 paths by 20 times: .* kB in .*paths\.zarr\.", announcement)
    rows = dict(row.split(maxsplit=1) for row in summary)
    assert rows["store"].endswith("paths.zarr")
    assert re.fullmatch(r"[\d.]+ kB, complete", rows["size"])
    assert re.fullmatch(r"900 increments in .* draws a second", rows["computed"])
    seen = 900 / int(expected.proposals.sum())
    assert rows["acceptance"].startswith(f"{seen:.6f} seen, {math.exp(-0.01):.6f} expected")


def test_the_same_run_again_touches_nothing(tlevy, folder):
    tlevy("run run.toml --set seed=")
    before = files(folder / "paths.zarr")
    assert "nothing was missing" in tlevy("run run.toml --set seed=").stdout
    assert files(folder / "paths.zarr") == before


def test_another_run_replaces_a_store_only_when_asked_and_sound(tlevy, folder):
    tlevy("run run.toml")
    before = files(folder / "paths.zarr")
    refusal = one_line(tlevy("run run.toml --set seed=43 --set ell=2", 1))
    assert all(word in refusal for word in ("seed", "ell", "--overwrite"))
    one_line(tlevy("run run.toml --set dt=-1 --overwrite", 1))
    assert files(folder / "paths.zarr") == before
    tlevy("run run.toml --set seed=43 --overwrite")
    assert tl.open_run("paths.zarr").attrs["seed"] == "43"


@pytest.mark.parametrize("command", ["run run.toml --overwrite -o", "info", "resume", "verify"])
def test_a_folder_of_other_files_is_left_alone(tlevy, folder, command):
    (folder / "thesis").mkdir()
    (folder / "thesis/chapter.tex").write_text("mine")
    before = files(folder)
    assert "thesis" in one_line(tlevy(f"{command} thesis", 1))
    assert files(folder) == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run run.toml --set alpha=2.5", "alpha must lie in"),
        ("run run.toml --set alpha=nan", "alpha must be a finite number"),
        ("run run.toml --set dt=-0.01", "dt must be positive"),
        ("run run.toml --set dt=", "n_steps and dt"),
        ("run run.toml --set dt= --set n_steps= --set times=[2,1.0]", "increasing"),
        ("run run.toml --set n_paths=0", "n_paths must be at least 1"),
        ("run run.toml --set n_paths=1e11 --set n_steps=1e3 --set chunks=auto", "free"),
        ("run run.toml --set n_paths=1e9 --set chunks.path=1e9", "smaller chunks"),
        ("run run.toml --set seed=-1", "seed"),
        ("run run.toml --set method=exact", "method must be one of"),
        ("run run.toml --set alpha=1.5 --set c=1 --set method=rejection", "inversion"),
        ("run run.toml --set dtype=int8", "dtype"),
        ("run run.toml --set variables=values", "variables"),
        ("run run.toml --set output=", "names no store"),
        ("run run.toml --output run.toml", "run.toml"),
        ("run run.toml --output run.toml/paths.zarr", "run.toml"),
        ("run run.toml --output nowhere://paths.zarr", "nowhere"),
        ("run absent.toml", "absent.toml: No such file"),
        ("create run.toml --set n_paths=0", "n_paths"),
        ("resume absent.zarr", "absent.zarr"),
        ("info absent.zarr", "absent.zarr"),
        ("verify absent.zarr --repair", "absent.zarr"),
        ("report absent.zarr --output report.html", "absent.zarr"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(tlevy, folder, line, message):
    result = tlevy(line, 1)
    assert message in one_line(result)
    assert result.stdout == ""
    assert [path.name for path in folder.iterdir()] == ["run.toml"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("resume paths.zarr --shard 4/4", "from 0 to N - 1"),
        ("resume paths.zarr --shard /4", "I/N"),
        ("run .", "tlevy resume"),
        ("resume run.toml", "tlevy run"),
        ("run run.toml --workers 0", "--workers"),
        ("run run.toml --workers 2 --scheduler 127.0.0.1:1", "not both"),
        ("run run.toml --scheduler 127.0.0.1:1 --workers 2", "not both"),
        ("run run.toml --scheduler ''", "--scheduler"),
        ("run run.toml --output ''", "a path or a URL"),
        ("run run.toml --storage-option anon", "KEY=VALUE"),
        ("run run.toml --overwite", "--overwrite"),
    ],
)
def test_a_misused_option_ends_with_status_2(tlevy, folder, line, message):
    assert message in tlevy(line, 2).stderr
    assert not (folder / "paths.zarr").exists()


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named_before_a_store_is_made(folder):
    address = f"tcp://127.0.0.1:{free_port()}"
    env = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.2s"}
    done = call("tlevy", "run", "run.toml", "--scheduler", address, env=env, check=False)
    assert done.returncode == 1
    assert address in one_line(done)
    assert not (folder / "paths.zarr").exists()


def test_an_unforeseen_error_says_how_to_see_its_traceback(tlevy, monkeypatch):
    monkeypatch.setattr("tlevy_dask.storage.describe", lambda *given: {}["key"])
    assert re.fullmatch(r"Error: KeyError.*TLEVY_TRACEBACK=1.*\n", tlevy("info x", 1).stderr)
    monkeypatch.setenv("TLEVY_TRACEBACK", "1")
    with pytest.raises(KeyError):
        tlevy("info x")


def test_shards_in_any_order_complete_a_created_store(tlevy, folder, expected):
    created = tlevy("create run.toml").stdout
    assert "unfinished: 0 of" in created
    assert "tlevy resume paths.zarr" in created
    written = [
        strict_json(tlevy(f"resume paths.zarr --shard {i}/3 --json").stdout) for i in (2, 0, 2, 1)
    ]
    assert [facts["complete"] for facts in written] == [False, False, False, True]
    assert written[2]["increments_written"] == 0
    assert sum(facts["increments_written"] for facts in written) == 900
    assert_same_paths(folder / "paths.zarr", expected)


def test_a_finished_shard_does_not_call_the_store_finished(tlevy):
    tlevy("create run.toml")
    tlevy("resume paths.zarr --shard 0/2")
    again = tlevy("resume paths.zarr --shard 0/2").stdout
    assert "unfinished" in again
    assert "nothing was missing from shard 0/2" in again


def test_one_of_many_shards_lists_the_store_only_for_its_json(tlevy, monkeypatch):
    tlevy("create run.toml --set n_paths=4000")
    facts = strict_json(tlevy("resume paths.zarr --shard 7/200 --json").stdout)
    assert (facts["complete"], facts["chunks_done"]) == (False, 6)
    assert (facts["chunks_written"], facts["chunks_total"]) == (6, 1200)
    assert facts["acceptance"] == pytest.approx(math.exp(-0.01), abs=0.02)
    monkeypatch.setattr(LocalLocation, "files", lambda *_: pytest.fail("The store was listed."))
    assert "this shard is done" in tlevy("resume paths.zarr --shard 8/200").stdout


@pytest.mark.parametrize("line", ["run run.toml", "resume paths.zarr"])
def test_a_whole_run_that_ends_unfinished_is_an_error(tlevy, monkeypatch, line):
    tlevy("create run.toml")
    monkeypatch.setattr(LocalLocation, "write", lambda *_: None)
    assert "is unfinished" in one_line(tlevy(line, 1))


def test_a_zipped_run_is_described_and_verified(tlevy):
    tlevy("run run.toml")
    shutil.make_archive("paths", "zip", "paths.zarr")
    assert strict_json(tlevy("info paths.zip --json").stdout)["complete"]
    assert "All 15 chunks are sound" in tlevy("verify paths.zip").stdout


def test_info_gives_the_recipe_in_words_and_as_json(tlevy):
    tlevy("run run.toml --set dtype=float32 --set seed=1e30")
    words = tlevy("info paths.zarr").stdout
    for fact in ("PowerTemperedStable(alpha=0.75, ell=1.0", "0.01 to 0.2", "float32", "complete"):
        assert fact in words
    facts = strict_json(tlevy("info paths.zarr --json").stdout)
    assert facts["process"]["model"] == "PowerTemperedStable"
    assert (facts["n_paths"], facts["n_times"], facts["dt"]) == (45, 20, 0.01)
    assert (facts["seed"], facts["method"], facts["complete"]) == (str(10**30), "rejection", True)


def test_the_manual_lists_every_key_of_the_json(tlevy):
    manual = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    for line in ("run run.toml", "verify paths.zarr"):
        keys = strict_json(tlevy(f"{line} --json").stdout)
        assert [key for key in keys if f"`{key}`" not in manual] == []


def test_the_manual_lists_every_command_and_option():
    manual = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    for name, command in main.commands.items():
        options = [p.opts[0] for p in command.params if p.opts[0].startswith("--")]
        assert [word for word in (f"tlevy {name}", *options) if f"`{word}" not in manual] == []


def test_verify_lists_faults_and_its_advice_repairs_them(tlevy, folder, expected):
    tlevy("run run.toml -o 'mes données.zarr'")
    store = folder / "mes données.zarr"
    assert "chunks are sound" in tlevy("verify 'mes données.zarr'").stdout
    gone, cut, flipped = sorted(path for path in files(store / "value") if path.name == "0")[:3]
    gone.unlink()
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(bytes([flipped.read_bytes()[0] ^ 1]) + flipped.read_bytes()[1:])

    found = strict_json(tlevy("verify 'mes données.zarr' --json", 1).stdout)
    assert [store / key for key in found["missing"]] == [gone]
    assert sorted(store / key for key in found["damaged"]) == [cut, flipped]
    report, _, advice = tlevy("verify 'mes données.zarr'", 1).stdout.partition("To repair: ")
    assert all(key in report for key in found["missing"] + found["damaged"])
    assert "Repaired 1 missing and 2 damaged" in tlevy(advice).stdout
    tlevy("verify 'mes données.zarr'")
    assert_same_paths(store, expected)


def test_a_tilde_that_the_shell_left_is_the_home_folder(tlevy, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    tlevy("create ~/run.toml --output=~/new/paths.zarr")
    tlevy("info ~/new/paths.zarr")
    assert {path.name for path in folder.iterdir()} == {"run.toml", "new"}


def test_a_scheduler_computes_the_same_paths(tlevy, folder, cluster, expected):
    tlevy(f"run run.toml --scheduler {cluster.scheduler_address}")
    assert_same_paths(folder / "paths.zarr", expected)


@pytest.mark.slow
def test_local_workers_compute_the_same_paths_and_say_nothing(folder, expected):
    done = call(sys.executable, "-m", "tlevy_dask", "run", "run.toml", "--workers", 2, "--json")
    assert done.stderr == ""
    assert strict_json(done.stdout)["complete"]
    assert_same_paths(folder / "paths.zarr", expected)


@pytest.mark.parametrize("name", ["cgmy", "factors"])
def test_the_example_run_files_give_the_paths_of_simulate(tlevy, folder, name):
    path = ROOT / f"examples/{name}.toml"
    tlevy(f"run {shlex.quote(str(path))} --set n_paths=7")
    run = read_run_file(path, ["n_paths=7"])
    run.arguments.pop("variables", None)
    assert_same_paths(folder / run.output, tl.simulate(run.process, **run.arguments))
    assert run.process.__class__.__name__ in tlevy(f"info {run.output}").stdout


def test_a_run_by_inversion_has_no_acceptance_rate(tlevy):
    words = tlevy("run run.toml --set method=inversion").stdout
    assert "acceptance" not in words
    assert "inversion" in words
    assert strict_json(tlevy("resume paths.zarr --json").stdout)["acceptance"] is None


def test_a_store_made_in_python_from_a_function_is_filled_by_the_command(tlevy, folder):
    process = tl.temper(tl.Stable(0.5, 1, 0), lambda x: np.exp(-np.abs(x)))
    arguments = {"n_paths": 5, "n_steps": 4, "dt": 0.1, "seed": 1}
    tl.create_run(process, "paths.zarr", **arguments)
    tlevy("resume paths.zarr")
    assert "Stable(alpha=0.5" in tlevy("info paths.zarr").stdout
    assert_same_paths(folder / "paths.zarr", tl.simulate(process, **arguments))


def test_labels_from_a_store_cannot_steer_the_terminal(tlevy):
    labels = r"""components=["a\u001b[2J", "b", "c"]"""
    path = ROOT / "examples/factors.toml"
    words = tlevy(shlex.join(["create", str(path), "--set", "n_paths=2", "--set", labels])).stdout
    assert r"a\x1b[2J" in words
    assert xr.open_zarr("factors.zarr").component[0] == "a\x1b[2J"


def test_models_lists_every_parameter_with_its_range(tlevy):
    words, listed = tlevy("models").stdout, strict_json(tlevy("models --json").stdout)
    assert {"Stable", "CGMY", "FactorProcess", "RelativisticStable"} <= set(listed)
    for name, model in listed.items():
        assert list(model["parameters"]) == list(inspect.signature(getattr(tl, name)).parameters)
        assert f"{name}: " in words
        assert all(parameter["range"] in words for parameter in model["parameters"].values())
    assert listed["PowerTemperedStable"]["parameters"]["p"]["default"] == 1


def test_version_is_the_packages(tlevy):
    assert tlevy("--version").stdout == f"tlevy, version {tl.__version__}\n"


@pytest.mark.parametrize("name", ["", *main.commands])
def test_the_examples_in_the_help_are_valid_command_lines(tlevy, name):
    examples = re.findall(r"^ +tlevy (.*)", tlevy(f"{name} --help").stdout, re.MULTILINE)
    assert examples
    for example in examples:
        command, *words = shlex.split(example)
        main.commands[command].make_context(command, words)


def test_the_run_file_in_the_help_is_valid(tlevy, folder):
    shown = tlevy("run --help").stdout.partition("A run file:")[2].partition("Examples:")[0]
    (folder / "help.toml").write_text(shown)
    assert read_run_file(folder / "help.toml").process == tl.PowerTemperedStable(0.75, 1)


def test_help_imports_no_numerical_library():
    imported = call(sys.executable, "-X", "importtime", "-m", "tlevy_dask", "run", "--help").stderr
    names = set(re.findall(r"\| +(\w+)", imported))
    assert "click" in names
    assert not names & {"numpy", "numba", "scipy", "dask", "xarray", "zarr", "fsspec"}


@pytest.mark.parametrize(
    ("count", "words"),
    [(0, "0 B"), (999, "999 B"), (999_600, "1 MB"), (160_080_000, "160 MB"), (8e12, "8 TB")],
)
def test_sizes_have_three_digits_and_decimal_units(count, words):
    assert display.format_bytes(count) == words


def test_run_never_fills_the_run_that_replaced_its_own(tlevy, monkeypatch):
    create = store_commands.find_or_create_run

    def create_and_be_overwritten(*arguments):
        own = create(*arguments)
        other = {"n_paths": 3, "n_steps": 2, "dt": 1.0, "seed": 7}
        tl.create_run(tl.Tweedie(0.5, 1.0, 1.0), "paths.zarr", overwrite=True, **other)
        return own

    monkeypatch.setattr(store_commands, "find_or_create_run", create_and_be_overwritten)
    assert "has been overwritten by another run" in tlevy("run run.toml", status=1).output
    left = json.loads(tlevy("info paths.zarr --json").stdout)
    assert (left["n_paths"], left["chunks_done"]) == (3, 0)


def test_run_describes_a_new_store_as_info_does(tlevy):
    summary = json.loads(tlevy("run run.toml --json").stdout)
    described = json.loads(tlevy("info paths.zarr --json").stdout)
    assert list(summary.items())[: len(described)] == list(described.items())
