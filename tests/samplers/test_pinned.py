"""The random stream and the stored form of samplers, neither of which may change unannounced.

pinned.json holds the state of each sampler of examples.py, with a hash of its draws. It needs no
density and no maths library, so it holds on every machine. Never make it again to get a test to
pass: add entries for new kinds, and raise STREAM_VERSION if draws have to change.
"""

import hashlib
import itertools
import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.samplers.examples import QUANTILES, SAMPLERS, draw, evaluate, python
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.state import FIXED_STEP_KINDS, from_state, to_state
from tlevy_dask.samplers.stream import STREAM_VERSION, resolve_seed
from tlevy_dask.samplers.tilted import TiltedSampler

PINNED = json.loads(Path(__file__).with_name("pinned.json").read_text())
SEED, PATH, STEP = 2**70 + 42, 2**40 + 5, 2**33 - 7


def fingerprint(state, arrays):
    sampler = from_state(state, arrays)
    blocks = draw(sampler, 20, 501, seed=SEED, first_path=PATH, steps=STEP), draw(sampler, 999, 3)
    data = b"".join(x.astype("<f8").tobytes() + n.astype("<i8").tobytes() for x, n in blocks)
    return hashlib.sha256(data).hexdigest()[:16]


def changed():
    """The samplers whose draws are not the pinned ones."""
    entries = PINNED["samplers"].items()
    return [name for name, x in entries if fingerprint(x["state"], PINNED["arrays"]) != x["draws"]]


def test_stored_samplers_give_the_pinned_draws():
    assert (STREAM_VERSION, changed()) == (PINNED["stream_version"], [])


def test_every_kind_is_pinned_and_is_written_as_it_was():
    states = [entry["state"] for entry in PINNED["samplers"].values()]
    assert {node["kind"] for state in states for node in state["nodes"]} == set(FIXED_STEP_KINDS)
    assert PINNED["samplers"].keys() == SAMPLERS.keys()
    for state in states:
        assert to_state(from_state(state, PINNED["arrays"]))[0] == state


def test_seed_sequences_and_generators_name_the_pinned_streams():
    seeds = np.random.SeedSequence(7), np.random.PCG64(7), np.random.RandomState(7)
    assert [f"{resolve_seed(seed):x}" for seed in seeds] == PINNED["seeds"]


@pytest.mark.slow
def test_code_for_a_generic_processor_gives_the_same_bits(tmp_path):
    script = """
import hashlib
import tlevy_dask as tl
from tests.samplers.test_pinned import changed
assert not changed()
for process in tl.PowerTemperedStable(0.75, 1), tl.CGMY(1, 5, 10, 0.5):
    for method in "rejection", "inversion":
        print(hashlib.sha256(process.marginal(0.1).rvs(10**5, 0, method)).hexdigest())
"""
    # On x86 this is SSE2: two lanes to a register, and no instruction for a fused multiply-add.
    generic = python(script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=tmp_path)
    assert len(set(generic.split())) == 4
    assert generic == python(script)


def words(path, step, attempt):
    """The 128 bits of a counter as docs/reproducibility.md defines them, in Python's integers."""
    digest = hashlib.sha256(f"tlevy_dask/{SEED:x}".encode()).digest()
    k0, k1 = int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
    c = path % 2**32, step % 2**32, attempt, path // 2**32 + step // 2**32 * 2**16
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * c[0], 2**32)
        high1, low1 = divmod(0xCD9E8D57 * c[2], 2**32)
        c = high1 ^ c[1] ^ k0, low1, high0 ^ c[3] ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return c[0] + c[1] * 2**32, c[2] + c[3] * 2**32


def uniform(k, bits):
    return float(Fraction(2 * k + 1, 2 ** (bits + 1)))


def cauchy(path, step):
    return math.tan(math.pi * (uniform(words(path, step, 0)[0] >> 12, 52) - 0.5)), 0


def inverted(path, step):
    upper, k = divmod(words(path // 2, step, 0)[path % 2], 2**63)
    half = QUANTILES.upper if upper else QUANTILES.lower
    return QUANTILES.location + evaluate(half, uniform(k, 64)), 0


def tilted_levy(path, step):
    accepted, attempt = [], 0
    while len(accepted) < 2:
        first, second = words(path, step, attempt)
        angle, u = uniform(first >> 20, 44), uniform(second >> 20, 44)
        y = 1 / (-2 * math.log(u) * math.cos(math.pi * angle / 2) ** 2)
        if uniform(first % 2**20 * 2**20 + second % 2**20, 40) < math.exp(-y / 2):
            accepted.append(y)
        attempt += 1
    return sum(accepted), attempt


def gamma(shape, path, step):
    """Marsaglia and Tsang's method as they give it, with no squeeze."""
    d = shape - 1 / 3 + (shape < 1)
    for attempt in itertools.count():
        first, second = words(path, step, attempt)
        angle, u = uniform(first >> 20, 44), uniform(second >> 20, 44)
        x = math.sin(math.pi * (angle - 0.5)) * math.sqrt(-2 * math.log(u))
        v, test = (1 + x / math.sqrt(9 * d)) ** 3, first % 2**20 * 2**20 + second % 2**20
        if v > 0 and math.log(uniform(test, 40)) < x * x / 2 + d * (1 - v + math.log(v)):
            lower = uniform(words(path, step, attempt + 2**31)[0] >> 12, 52) ** (1 / shape)
            return d * v * (lower if shape < 1 else 1)


@pytest.mark.parametrize("shape", [0.05, 1, 7])
def test_the_squeeze_of_gamma_draws_changes_no_decision(shape):
    x = draw(GammaSampler(shape, 1), 1, 20_000, seed=SEED, first_path=PATH, steps=STEP)[0][0]
    np.testing.assert_allclose(x, [gamma(shape, PATH, STEP + j) for j in range(x.size)], rtol=1e-9)


@pytest.mark.parametrize(
    ("sampler", "by_definition"),
    [
        (StableSampler(1, 0, 1, 0), cauchy),
        (QuantileSampler(QUANTILES), inverted),
        (TiltedSampler(0.5, 1, 0.5, 2, 1), tilted_levy),
    ],
    ids=["direct", "inversion", "rejection"],
)
def test_draws_are_those_of_the_documented_stream(sampler, by_definition):
    x, proposals = draw(sampler, 3, 70, seed=SEED, first_path=PATH, steps=STEP)
    expected = np.array([[by_definition(PATH + i, STEP + j) for j in range(70)] for i in range(3)])
    np.testing.assert_allclose(x, expected[..., 0], rtol=1e-12)
    np.testing.assert_array_equal(proposals, expected[..., 1].sum(axis=1))
