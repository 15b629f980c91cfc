import numpy as np
import pytest

from tlevy_dask.samplers.stream import Stream, resolve_seed


@pytest.mark.parametrize("seed", [0, 42, np.uint64(2**63), np.int8(3), 10**5000], ids=range(5))
def test_an_integer_seed_stands_for_itself(seed):
    assert resolve_seed(seed) == seed
    assert Stream.from_seed(resolve_seed(seed)) == Stream.from_seed(seed)


def test_no_seed_draws_fresh_entropy():
    assert resolve_seed(None) != resolve_seed(None)


def test_a_seed_sequence_counts_with_its_spawn_key():
    parent = np.random.SeedSequence(7)
    seeds = [resolve_seed(sequence) for sequence in (parent, *parent.spawn(3))]
    assert len(set(seeds)) == 4
    assert resolve_seed(np.random.SeedSequence(7, spawn_key=(1,))) == seeds[2]


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, np.random.PCG64])
def test_a_generator_is_advanced(make):
    generator = make(1)
    assert resolve_seed(generator) == resolve_seed(make(1)) != resolve_seed(generator)


@pytest.mark.parametrize("seed", [-1, 1.5, float("nan"), "-42", "4.2", "", "²", True, [1, 2]])
def test_other_seeds_are_refused(seed):
    with pytest.raises((TypeError, ValueError), match="seed must"):
        resolve_seed(seed)


def test_seeds_and_children_all_have_their_own_key():
    roots = [Stream.from_seed(seed) for seed in (*range(300), 2**32, 2**64, 2**64 + 1, 2**128)]
    labels = [(), (0,), (1,), (0, 0), (0, 1), (1, 0), (1, 1), (17,), (2**64,)]
    streams = roots + [root.child(*label) for root in roots for label in labels]
    streams += [root.child(0).child(1) for root in roots]
    assert len({stream.key for stream in streams}) == len(streams)


def test_the_digits_of_a_seed_stand_for_it_at_any_length():
    assert resolve_seed("42") == 42
    assert resolve_seed("1" + "0" * 5000) == 10**5000
