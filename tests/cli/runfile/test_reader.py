"""A run file gives the run that its author meant, or a message that names the cause."""

import codecs
import inspect
import json
import math
import tempfile
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tlevy_dask as tl
from tests.cli import hostile
from tests.cli.programs import ROOT
from tlevy_dask.cli.csv import cells
from tlevy_dask.cli.runfile import limits, read_run_file, reader
from tlevy_dask.processes import models, to_recipe

CLEAN = """\
# A Lévy process, in €
output = "paths.zarr"

[process]
model = "PowerTemperedStable"
alpha = 0.75
ell = 1.0

[simulation]
n_paths = 10000
n_steps = 252
dt = 0.003968253968253968
seed = 42
"""
ARGUMENTS = {"n_paths": 10_000, "n_steps": 252, "dt": 1 / 252, "seed": 42}
EVEN_MESH = "n_steps = 252\ndt = 0.003968253968253968"


def read(content, *changes, column=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.toml")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if column is not None:
            Path(folder, "the tïmes.csv").write_bytes(column)
        return read_run_file(path, changes)


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def with_process(table):
    return f"[process]\n{table}\n[simulation]\nn_paths = 3\nn_steps = 2\ndt = 0.1\nseed = 1\n"


def assert_is_the_clean_run(run):
    assert run.process == tl.PowerTemperedStable(0.75, 1.0)
    assert (run.output, run.notes) == ("paths.zarr", [])
    assert repr(run.arguments) == repr(ARGUMENTS)  # repr tells 10000 from 10000.0


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
        (b"", "cp1250"),
    ],
)
def test_encoding_and_line_ends_do_not_change_the_run(mark, encoding, newline):
    assert_is_the_clean_run(read(mark + CLEAN.replace("\n", newline).encode(encoding)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("10000", n) for n in ("1e4", '"10000"', '"1e4"', "10_000", "10000.0", '" 10 000 "')],
        *[("0.003968253968253968", dt) for dt in ('"1/252"', '"1 / 252"', '"0.5/126"')],
        *[("0.75", alpha) for alpha in ('"3/4"', '".75"', "75E-2", '"+0.75"')],
        *[("n_paths", key) for key in ("N_PATHS", "n-paths", "nPaths", '"n paths"')],
        *[("PowerTemperedStable", m) for m in ("powertemperedstable", "power_tempered_stable ")],
        ("Power", "Ｐｏｗｅｒ"),
        ("[process]\nmodel", "[Process]\nMODEL"),
        ("ell = 1.0", "\N{NO-BREAK SPACE}ell\N{NO-BREAK SPACE}= 1"),
        ("42\n", "42\n\x1a"),
    ],
)
def test_spelling_does_not_change_the_run(old, new):
    assert_is_the_clean_run(read(edited(old, new)))


def test_a_guessed_code_page_is_announced_where_it_matters():
    run = read(edited("paths.zarr", "données.zarr").encode("cp1252"))
    assert run.output == "données.zarr"
    (note,) = run.notes
    assert "Windows-1252" in note
    assert "données.zarr" in note


def test_a_large_seed_keeps_every_digit():
    assert read(edited("42", "1e30")).arguments["seed"] == 10**30
    assert read(edited("42", f'"{2**200 + 1}"')).arguments["seed"] == 2**200 + 1


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "t.txt").write_text("1\n2\n")
    run = read(edited("paths.zarr", "~/mes données.zarr").replace(EVEN_MESH, 'times = "~/t.txt"'))
    assert run.output == str(tmp_path / "mes données.zarr")
    assert run.arguments["times"] == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("n_paths", "n_path", "'n_path' in simulation. Did you mean 'n_paths'"),
        ("alpha", "alpah", "'alpah' in process .* Did you mean 'alpha'"),
        ("[simulation]", "[simulaton]", "Did you mean 'simulation'"),
        ("model", "modle", "Did you mean 'model' for 'modle'"),
        ("PowerTemperedStable", "PowerTempredStable", "Did you mean 'PowerTemperedStable'"),
        ("PowerTemperedStable", "temper", "Python function"),
        ("ell = 1.0", "ell = 1.0\nseed = 1", r"'seed' .* belongs under \[simulation\]"),
        ("seed = 42", 'output = "x"', "belongs at the top"),
        ("seed = 42", "seed = 42\nSEED = 43", "seed is given twice"),
        ("seed = 42", "seed = 42\nseed = 43", "line 14, 'seed = 43'.*overwrite"),
        ("seed = 42", "chunks = { paths = 5 }", "Did you mean 'path'"),
        ("ell = 1.0", "", "lacks ell"),
        ("n_paths = 10000", "", "lacks n_paths"),
        ("0.75", "0,75", "line 6, 'alpha = 0,75'.*decimal mark"),
        ("0.75", '"0,75"', "process.alpha is '0,75'.*decimal mark"),
        ("0.75", ".75", "alpha = .75.*digit on each side"),
        ("0.75", "2.5", "alpha must lie in"),
        ("0.75", "nan", "process.alpha must be a finite number"),
        ("0.75", "true", "process.alpha must be a number"),
        ("0.75", '"75%"', "process.alpha must be a number"),
        ("0.75", "1e999999999", "process.alpha .* beyond the range"),
        ("0.75", "1e-400", "process.alpha .* beyond the range"),
        ("0.75", '"1/0"', "process.alpha .* divides by zero"),
        ("0.75", "\"__import__('math').pi / 4\"", "process.alpha must be a number"),
        ("10000", '"10,000"', "n_paths is '10,000'.*thousands"),
        ("10000", "10.000", "n_paths is 10.000.*thousands"),
        ("10000", "1.000.000", "n_paths = 1.000.000.*no grouping"),
        ("10000", "10.5", "n_paths must be a whole number"),
        ("42", "2026-01-02", "seed must be a number"),
        ("0.003968253968253968", "1/252", "dt = 1/252.*fraction in quotes"),
        (EVEN_MESH, "times = [0,5, 7,9]", "times holds .* decimal mark"),
        (EVEN_MESH, 'times = "absent.csv"', "absent.csv: No such file"),
        ('"paths.zarr"', r'"C:\temp\new.zarr"', "output .* single quotes"),
        ('"paths.zarr"', r'"C:\Users\me.zarr"', "output .* single quotes"),
        ('"paths.zarr"', "“paths.zarr”", "straight quotes"),
        ('"paths.zarr"', "paths.zarr", "text in quotes"),
        ("# A", "```toml\n# A", "backticks"),
        ("0.75", "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_slip_gets_a_message_with_the_key_and_the_cause(old, new, message):
    with pytest.raises(ValueError, match=f"run.toml: .*{message}"):
        read(edited(old, new))


def test_files_past_their_limits_are_refused():
    with pytest.raises(ValueError, match="limit of 8 MiB"):
        read(CLEAN + "#" * reader.MAX_BYTES)
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read_column(b"1" * (cells.MAX_BYTES + 1))


@pytest.mark.parametrize(
    ("name", "size"),
    [(name, 80_000) for name in hostile.FILES if not name.startswith("many")]
    + [pytest.param(name, reader.MAX_BYTES, marks=pytest.mark.slow) for name in hostile.FILES],
)
def test_a_hostile_file_gets_one_short_line(name, size):
    with pytest.raises(ValueError, match=hostile.FILES[name][-1]) as raised:
        read(hostile.content(name, size))
    assert len(str(raised.value)) < 1200


def test_each_part_of_a_key_counts_towards_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_KEYS", 12)
    assert read(CLEAN + "chunks.path = 5\n").arguments["chunks"] == {"path": 5}
    with pytest.raises(ValueError, match="more than 12 keys and tables"):
        read(CLEAN + "chunks.path = 5\ntol = 1e-6\n")


def test_dots_and_length_do_not_count_in_comments_strings_and_lists():
    dots, mesh = "a." * 1000, [k / 8 for k in range(1, 5000)]
    run = read(f"# {dots * 9}\n" + edited("paths.", dots).replace(EVEN_MESH, f"times = {mesh}"))
    assert (run.output, run.arguments["times"]) == (f"{dots}zarr", mesh)


@pytest.mark.parametrize("mesh", ["[1, 2,5]", "[0,5, 1]", "[\n  1,\n  2,5, # late\n]"])
def test_a_decimal_comma_is_noticed_anywhere_in_a_list(mesh):
    with pytest.raises(ValueError, match=r"times holds .* decimal mark"):
        read(edited(EVEN_MESH, f"times = {mesh}"))


def test_set_is_held_to_the_limits_of_a_file():
    with pytest.raises(ValueError, match="32 parts"):
        read(CLEAN, "chunks={" + "a." * 40_000 + "a = 1}")


def test_a_password_is_not_shown_from_a_line_too_long_to_search():
    with pytest.raises(ValueError, match="not valid TOML") as raised:
        read("output = s3://me:hunter2" + "/x" * 5000 + "@host/a")
    assert "hunter2" not in str(raised.value)


@settings(max_examples=200)
@given(
    st.sampled_from(['"', "'", '"""', "'''"]),
    st.lists(st.sampled_from(['"', "'", "\\\\", '\\"', "\\\n", "\n", "#", "z"]), max_size=6),
)
def test_a_string_ends_where_tomllib_ends_it(quote, pieces):
    text = f"x = [{quote}{''.join(pieces)}{quote}, 1]"
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return
    assert limits.checked_outline(text).replace("\n", "").replace("#", "") == f"x = [{quote[0]}, 1]"


@given(st.from_regex(r"-?[0-9]{1,32}(\.[0-9]{1,32})?([eE][+-]?[0-9]{1,2})?", fullmatch=True))
def test_any_plain_number_is_rounded_once(written):
    found = read(edited("seed = 42", f'tol = "{written}"')).arguments["tol"]
    assert found.hex() == float(Fraction(written)).hex()


@pytest.mark.parametrize(
    ("column", "message"),
    [(b"1." + b"3" * 10**6, "line 1 must be a number"), (b"1\n" * 6 * 10**6, "5,000,000 lines")],
    ids=["digits", "lines"],
)
def test_a_hostile_column_is_refused(column, message):
    with pytest.raises(ValueError, match=message):
        read_column(column)


def read_column(column):
    return read(edited(EVEN_MESH, 'times = "the tïmes.csv"'), column=column).arguments["times"]


@pytest.mark.parametrize(
    "column",
    [
        b"0.25\n0.5\n1\n",
        b"time\r\n0.25\r\n0.5\r\n1",
        b'"t (years)"\n"0.25"\n"0.5"\n"1"\n\n',
        b"# made by numpy.savetxt\n2.5e-01\n5.0e-01\n1.0e+00\n",
        b"sep=;\ntime;;\n0.25;;\n;;\n0.5;;\n1;;\n",
        b"Fixings of 2026\n\nt_1\n0.25\n0.5\n1\n",
        b"  1/4\n  1/2\n  1\n",
        "0.25\n0.5\n1\n".encode("utf-8-sig"),
        "échéance\n0.25\n0.5\n1\n".encode("utf-16"),
        "échéance\n0.25\n0.5\n1\n".encode("cp1252"),
    ],
)
def test_times_may_name_a_column_beside_the_run_file(column):
    assert read_column(column) == [0.25, 0.5, 1.0]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (b"0,25\n1\n", "line 1 .* decimal comma"),
        (b"t\n1,0.25\n", "line 2 .* several columns"),
        (b"1 0.25\n", "line 1 .* several columns"),
        (b"1 100\n2 200\n", "line 1 .* several columns"),
        (b"NaN\n1\n", "line 1 must be a number"),
        (b"time\nn/a\n1\n", "line 2 must be a number"),
        (b"time\nabout 0.25\n1\n", "line 2 must be a number"),
        (b"t=0.25\n1\n", "line 1 must be a number"),
        (b"#N/A\n1\n", "line 1 must be a number"),
        (b"0.25\n#DIV/0!\n1\n", "line 2 must be a number"),
        (b"0.25y\n1\n", "line 1 must be a number"),
        (b"0.25\nmissing\n1\n", "line 2 must be a number"),
        (b"2026-01-02\n", "line 1 must be a number"),
        (b"time\n", "no numbers"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not text"),
    ],
)
def test_no_line_of_a_column_is_dropped_or_guessed(column, message):
    with pytest.raises(ValueError, match=message):
        read_column(column)


TWEEDIE = '{ model = "Tweedie", alpha = 0.5, c = 1, lam = 2 }'
LAWS = {
    "Stable": ("alpha = 1\nc_plus = 1\nc_minus = 0.5\nshift = '−2'", (1, 1, 0.5, -2)),
    "PowerTemperedStable": ("alpha = 0.75\nell = 1", (0.75, 1)),
    "Tweedie": ("alpha = 0\nc = 1\nlam = 2", (0, 1, 2)),
    "ClassicalTemperedStable": (
        "alpha = 1.5\nc_plus = 1\nc_minus = 2\nlam_plus = 3\nlam_minus = 4",
        (1.5, 1, 2, 3, 4),
    ),
    "CGMY": ("c = 1\ng = 5\nM = 10\ny = '1/2'", (1, 5, 10, 0.5)),
    "RapidlyDecreasingTemperedStable": (
        "alpha = 0.5\nc_plus = 1\nc_minus = 2\nlam_plus = 3\nlam_minus = 4\np = 3",
        (0.5, 1, 2, 3, 4, 3),
    ),
    "PTemperedStable": (
        "alpha = 0.5\np = 1\nrosinski = { '0.5' = 1, -2 = '1/4' }",
        (0.5, 1, {0.5: 1, -2: 0.25}),
    ),
    "BrownianMotion": ("sigma = 0.2", (0.2,)),
    "CompoundPoisson": (
        'rate = 3\njumps = { distribution = "lognorm", s = 0.5, scale = 2 }',
        lambda: (3, stats.lognorm(0.5, scale=2)),
    ),
    "Merton": ("sigma = 0.2\nrate = 3\nmean = -0.1\nstd = 0.05", (0.2, 3, -0.1, 0.05)),
    "Kou": ("sigma = 0.2\nrate = 3\np = 0.4\nlam_plus = 9\nlam_minus = 5", (0.2, 3, 0.4, 9, 5)),
    "VarianceGamma": ("sigma = 0.12\nnu = 0.3\ntheta = -0.14", (0.12, 0.3, -0.14)),
    "GeneralizedTemperedStable": (
        "alpha_plus = 0.5\nalpha_minus = 1.5\nc_plus = 1\nc_minus = 2\nlam_plus = 3\nlam_minus = 4",
        (0.5, 1.5, 1, 2, 3, 4),
    ),
    "ModifiedTemperedStable": ("alpha = 0.5\nc = 1\nlam_plus = 3\nlam_minus = 4", (0.5, 1, 3, 4)),
    "KimRachev": (
        "alpha = 0.5\nk_plus = 1\nk_minus = 2\nr_plus = 3\nr_minus = 4\np_plus = 5\np_minus = 6",
        (0.5, 1, 2, 3, 4, 5, 6),
    ),
    "TruncatedStable": ("alpha = 0.5\nc_plus = 1\nc_minus = 2\ncutoff = 3", (0.5, 1, 2, 3)),
    "Sum": (
        'weights = [1, -2]\n[[process.terms]]\nmodel = "BrownianMotion"\n'
        '[[process.terms]]\nmodel = "CompoundPoisson"\nrate = 3\njumps = 0.5',
        lambda: ([tl.BrownianMotion(), tl.CompoundPoisson(3, 0.5)], [1, -2]),
    ),
    "NormalInverseGaussian": ("alpha = 3\nbeta = -1\ndelta = 2", (3, -1, 2)),
    "FactorProcess": (
        f"loadings = [[1, 0], [1,2]]\nfactors = [{TWEEDIE}, {TWEEDIE.upper()}]",
        lambda: ([[1, 0], [1, 2]], [tl.Tweedie(0.5, 1, 2)] * 2),
    ),
    "MultivariateTemperedStable": (
        "alpha = 0.5\ndirections = [[1, 0], [0, -1]]\nweights = [1, '1/2']\nlam = [2, 0]",
        (0.5, [[1, 0], [0, -1]], [1, 0.5], [2, 0]),
    ),
    "IsotropicStable": ("alpha = 1.5\ndim = '3'", (1.5, 3)),
    "RelativisticStable": ("alpha = 1\nmass = 2\ndim = 2.0", (1, 2, 2)),
    "NormalTemperedStable": (
        "alpha = 0.5\nc = 1\nlam = 2\nbeta = [0, 0.1]\ncov = [[1, 0.5], [0.5, 2]]",
        (0.5, 1, 2, [0, 0.1], [[1, 0.5], [0.5, 2]]),
    ),
}


def test_every_law_that_needs_no_function_can_be_named():
    classes = {name for name in tl.__all__ if inspect.isclass(getattr(tl, name))}
    others = "Estimate", "Fit", "LevyProcess", "Process"
    assert set(models()) == {*LAWS, "OrnsteinUhlenbeck"} == classes - set(others)


@pytest.mark.parametrize("name", LAWS)
def test_a_table_gives_the_law_that_python_does(name):
    table, arguments = LAWS[name]
    expected = getattr(tl, name)(*(arguments() if callable(arguments) else arguments))
    process = read(with_process(f'model = "{name.lower()}"\n{table}')).process
    assert to_recipe(process) == to_recipe(expected)


@pytest.mark.parametrize(
    "measure",
    [
        "rosinski = [[0.5, 1], [-1.05, 2]]",
        "rosinski = { 0.5 = 1, -1.05 = 2 }",
        '[process.rosinski]\n"1/2" = 1\n-1.05 = 2',
    ],
)
def test_a_rosinski_measure_is_a_mapping_or_a_list_of_pairs(measure):
    process = read(
        with_process(f'model = "PTemperedStable"\nalpha = 0.5\np = 1\n{measure}')
    ).process
    assert to_recipe(process) == to_recipe(tl.PTemperedStable(0.5, 1, {0.5: 1, -1.05: 2}))


def test_a_location_of_a_rosinski_measure_is_given_once():
    table = 'model = "PTemperedStable"\nalpha = 0.5\np = 1\nrosinski = { "0.5" = 1, "1/2" = 2 }'
    with pytest.raises(ValueError, match=r"location 0\.5 twice"):
        read(with_process(table))


def test_a_fault_in_a_factor_names_the_factor():
    with pytest.raises(ValueError, match=r"process\.factors\[1\] .* delta must be positive"):
        read_run_file(ROOT / "examples/factors.toml", ["factors.1.delta=-1"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("[ed]*/*.toml")), ids=lambda path: path.name)
def test_the_shipped_run_files_simulate(path):
    run = read_run_file(path, ["n_paths=4"])
    run.arguments.pop("variables", None)
    assert np.isfinite(tl.simulate(run.process, **run.arguments).value.values).all()


def test_set_changes_adds_and_removes_keys():
    changes = ["N_Paths=1e6", "process.alpha=1/2", "scale = 2", "output=s3://b/a#1.zarr"]
    changes += ["chunks.path=7", "method=Inversion", "dt=", "simulation.n_steps=", "times=[1, 2]"]
    run = read(CLEAN, *changes)
    assert run.process == tl.PowerTemperedStable(0.5, 1.0, scale=2)
    assert run.output == "s3://b/a#1.zarr"
    assert run.arguments == {
        "n_paths": 10**6,
        "seed": 42,
        "chunks": {"path": 7},
        "method": "inversion",
        "times": [1, 2],
    }


def test_a_file_named_by_set_is_found_from_the_current_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("t.txt").write_text("3\n")
    assert read(CLEAN, "times=t.txt").arguments["times"] == [3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("n_paths", "KEY=VALUE"),
        ("n_path=3", "Did you mean 'n_paths'"),
        ("metod=auto", "Did you mean 'method'"),
        ("ouput=x", "Did you mean 'output'"),
        ("alhpa=0.5", "Did you mean 'alpha'"),
        ("alpha=0,5", "decimal mark"),
        ("seed=1 #2", "seed must be a number"),
        ("tol=", "has no tol"),
    ],
)
def test_a_faulty_set_is_never_ignored(change, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, change)


@given(st.floats(1e-300, 1e300), st.sampled_from(["{!r}", '"{!r}"', "{:.17e}", '"{!r}/1"']))
def test_a_float_is_read_to_the_last_bit(dt, spelling):
    assert read(edited("0.003968253968253968", spelling.format(dt))).arguments["dt"] == dt


@given(st.data())
def test_keys_may_come_in_any_case_and_any_encoding(data):
    flips = data.draw(st.lists(st.booleans(), min_size=len(CLEAN), max_size=len(CLEAN)))
    text = "".join(c.swapcase() if flip else c for c, flip in zip(CLEAN, flips, strict=True))
    head, _, tail = text.partition('"')
    text = f'{head}"paths.zarr{tail[len("paths.zarr") :]}'
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    assert_is_the_clean_run(read(text.encode(encoding)))


def assert_run_or_one_line(content, *changes):
    try:
        run = read(content, *changes)
    except ValueError as error:
        message = str(error)
    else:
        json.dumps([to_recipe(run.process), run.arguments], allow_nan=False)
        return
    assert "run.toml: " in message
    assert "\n" not in message


@settings(max_examples=300)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=4) | st.text().map(str.encode)
)
def test_a_damaged_file_gives_a_run_or_one_line(start, length, inserted):
    content = CLEAN.encode()
    assert_run_or_one_line(content[:start] + inserted + content[start + length :])


SCALARS = st.one_of(
    st.floats().map(repr),
    st.floats(-3, 3).map(repr),
    st.integers().map(str),
    st.text(max_size=5).map(lambda text: json.dumps(text, ensure_ascii=False)),
    st.sampled_from(["true", "2026-01-02", "{}", "{ 1 = { 2 = {} } }", TWEEDIE, str(math.pi)]),
)
VALUES = st.recursive(SCALARS, lambda v: st.lists(v, max_size=3).map(lambda x: f"[{', '.join(x)}]"))


@settings(max_examples=500)
@given(st.sampled_from(list(LAWS)), st.data(), VALUES)
def test_any_value_for_any_key_gives_a_run_or_one_line(name, data, value):
    known = [*inspect.signature(models()[name]).parameters, "model", "times", "chunks"]
    key = data.draw(st.sampled_from(known) | st.sampled_from(["output", "process", "components"]))
    assert_run_or_one_line(with_process(f'model = "{name}"\n{LAWS[name][0]}'), f"{key}={value}")


@pytest.mark.parametrize(
    ("column", "doubtful"),
    [
        (b"0\n0.1\n0.25\n1.0\n", True),
        (b"0\n1e-05\n1.0\n", True),
        (b"0\n0.5\n1\n", False),
        (b"0.0\n0.5\n1.0\n", False),
        (b"time\n0\n0.5\n1.0\n", False),
    ],
)
def test_a_zero_that_may_be_the_header_of_pandas_is_noted(column, doubtful):
    run = read(edited(EVEN_MESH, 'times = "the tïmes.csv"'), column=column)
    assert run.arguments["times"][0] == 0
    assert ["header=False" in note for note in run.notes] == [True] * doubtful


def test_the_header_of_pandas_above_the_time_zero_is_named():
    with pytest.raises(ValueError, match=r"0 twice.*header=False"):
        read_column(b"0\n0.0\n0.5\n")
