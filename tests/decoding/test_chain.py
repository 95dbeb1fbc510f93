"""The Markov chain of active recovery, against one that is followed state by state."""

import itertools

import numpy as np
import pytest

from qudit_compiler.decoding.chain import RecoveryChain, likeliest_classes


def mostly_nothing(shape, rng, noise):
    chances = rng.random(shape) ** 4
    chances *= noise / chances.sum()
    chances.flat[0] += 1 - noise
    return chances


def random_chain(d, rounds, seed, accepted=None):
    """It has one check and one logical digit."""
    rng = np.random.default_rng(seed)
    start, step, last = (mostly_nothing((d,) * axes, rng, 0.15) for axes in (2, 3, 2))
    pulses = np.sign(np.arange(d * d)).reshape(d, d)
    return RecoveryChain(d, start, step, last, rounds, pulses, np.sign(np.arange(d)), accepted)


def followed(chain, table, rounds):
    """Return the logical error after so many rounds, with a loop over all states and faults."""
    d, state = chain.d, chain.start
    for _ in range(rounds):
        after = np.zeros((d, d))
        for syndrome, logical, wrong, late, flip in itertools.product(range(d), repeat=5):
            record = (syndrome + wrong) % d
            shift, undone = divmod(table[record], d)
            after[(record + late + shift) % d, (logical + flip + undone) % d] += (
                state[syndrome, logical] * chain.step[wrong, late, flip]
            )
        state = after
    joint = np.zeros((d, d))
    for syndrome, logical, wrong, flip in itertools.product(range(d), repeat=4):
        joint[(syndrome + wrong) % d, (logical + flip) % d] += (
            state[syndrome, logical] * chain.last[wrong, flip]
        )
    return 1 - (joint.max(1) if chain.accepted is None else joint * chain.accepted).sum()


@pytest.mark.parametrize(("d", "rounds"), [(2, 1), (3, 4), (4, 2)])
@pytest.mark.parametrize("is_decoded", [False, True])
def test_a_tables_error_is_that_of_following_every_state(d, rounds, is_decoded):
    accepted = None if is_decoded else np.eye(d)[np.arange(d) ** 2 % d]
    chain = random_chain(d, rounds, d, accepted)
    table = np.append(0, np.random.default_rng(0).integers(d * d, size=d - 1))
    assert chain.errors(table)[0] == pytest.approx(followed(chain, table, rounds), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_policy_iteration_comes_near_the_best_of_all_tables(seed):
    chain = random_chain(3, 3, seed, np.eye(3)[[0, 1, 2]])
    best = min(followed(chain, (0, *rows), 3) for rows in itertools.product(range(9), repeat=2))
    table, _ = chain.improved(np.array([0, 6, 3]))
    assert table[0] == 0
    assert followed(chain, table, 3) < min(1.05 * best, followed(chain, (0, 6, 3), 3))
    assert chain.improved(np.array([0, 6, 3]), margin=0.9)[0].tolist() == [0, 6, 3]


def test_an_endless_run_corrects_errors_although_most_records_of_them_are_wrong():
    """This is the bit-flip code, with a flip of its first bit as the logical class."""
    flip, misread, numbers = 1e-4, 1e-3, {"first": 2, "second": 3, "third": 1}
    step = np.zeros((4, 4, 2))
    step[[1, 2], [1, 2], 0] = misread
    for bit, syndrome in numbers.items():
        step[syndrome, 0, int(bit == "first")] = flip
    step[0, 0, 0] = 1 - step.sum()
    certain, accepted = np.eye(1, 8).reshape(4, 2), np.eye(2)[[0, 0, 1, 0]]
    pulses = np.where(accepted, 1, 2) - certain
    textbook, nothing = np.array([0, 2, 5, 6]), np.zeros(4, int)
    short, endless = (
        RecoveryChain(2, certain, step, certain, rounds, pulses, np.arange(2), accepted)
        for rounds in (2, None)
    )
    assert short.errors(nothing)[0] < short.errors(textbook)[0]
    table, _ = endless.improved(textbook)
    assert endless.errors(table)[0] <= endless.errors(textbook)[0]
    assert endless.errors(table)[0] < endless.errors(nothing)[0] / 5


def test_a_row_that_gains_almost_nothing_stays_empty():
    joint = np.array([[0.4, 0.5], [0.02, 0.03], [0.025 - 1e-7, 0.025 + 1e-7]])
    assert likeliest_classes(joint, np.arange(2)).tolist() == [0, 1, 0]
