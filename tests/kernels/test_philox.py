import numpy as np
import pytest

from tests.kernels.formulas import compiled
from tlevy_dask.kernels import philox
from tlevy_dask.kernels.quantile import N_GUIDE_BINS, tail_and_guide_index

WORD = np.uint64
ONES = 2**64 - 1
# Counter, key and result, from kat_vectors of Random123, the authors' own library.
KNOWN_ANSWERS = [
    "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]


@pytest.fixture(scope="module")
def encrypt():
    return compiled(lambda a, b, c, d, key: philox.philox((a, b, c, d), key), WORD, WORD)


def test_generator_gives_its_published_answers(encrypt):
    words = np.array([[int(word, 16) for word in line.split()] for line in KNOWN_ANSWERS], WORD).T
    key, first, second = words[4::2] | words[5::2] << 32
    np.testing.assert_array_equal(encrypt(*words[:4], key), [first, second])


def test_counter_has_the_documented_layout(encrypt):
    rng = np.random.default_rng(0)
    path, step, attempt, key = (
        rng.integers(2**bits, size=99, dtype=WORD) for bits in (48, 48, 32, 64)
    )
    counter = (path % 2**32, step % 2**32, attempt, path // 2**32 + step // 2**32 * 2**16)
    words = compiled(philox.random_words, WORD, WORD)(path, step, attempt, key)
    np.testing.assert_array_equal(words, encrypt(*counter, key))


def test_uniforms_stop_half_a_step_short_of_both_ends():
    ends = np.array([0, ONES], WORD)
    uniforms = compiled(
        lambda word: (philox.uniform(word), *philox.three_uniforms(word, word)), *[float] * 4
    )(ends)
    for values, bits in zip(uniforms, (52, 44, 44, 40), strict=True):
        assert list(values) == [2.0 ** -(bits + 1), 1 - 2.0 ** -(bits + 1)]


def test_each_of_the_128_bits_moves_exactly_one_of_three_uniforms():
    bits, zeros = 1 << np.arange(64, dtype=WORD), np.zeros(64, WORD)
    three = compiled(philox.three_uniforms, float, float, float)
    moved = np.array(three(np.append(bits, zeros), np.append(zeros, bits))) - three(
        zeros[:1], zeros[:1]
    )
    assert (np.count_nonzero(moved, axis=0) == 1).all()
    for row, count in zip(moved, (44, 44, 40), strict=True):
        assert sorted(row[row > 0]) == [2.0**-k for k in range(count, 0, -1)]


@pytest.mark.parametrize("slope", [0, 2**16])
def test_inversion_reaches_a_tail_of_two_to_the_minus_65_on_both_sides(slope):
    ks = [0, 1, 2**32, 2**40 + 12345, 2**63 - 1]
    words = np.array(ks + [k + 2**63 for k in ks], WORD)
    tails, indices = compiled(tail_and_guide_index, float, np.int64)(
        words, np.full(10, float(slope))
    )
    assert list(tails) == [(2 * k + 1) / 2**65 for k in ks] * 2
    assert list(indices % 2) == [0] * 5 + [1] * 5
    assert (indices.min(), indices.max()) == (0, 2 * N_GUIDE_BINS + slope - 1)
