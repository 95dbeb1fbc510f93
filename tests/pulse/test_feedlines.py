"""Readouts on one feedline start together or do not overlap, and the program stays the same."""

import itertools

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import measured_chip

gates = qc.gates


def chip(feedlines, readout_ns=None):
    fields = measured_chip(nx.path_graph(len(feedlines)), heating=0, leakage=0).fields()
    for site, time in zip(fields["site"], readout_ns or (), strict=False):
        site["readout_ns"] = time
    names = {f"readout_{site}": name for site, name in enumerate(feedlines)}
    return qc.load_target(fields | {"port_names": names})


def readouts(program):
    steps = program.export("schedule")["instructions"]
    return {step["key"]: step for step in steps if step["op"] == "acquire"}


def clashes(program, feedlines):
    return [
        (a["key"], b["key"])
        for a, b in itertools.combinations(readouts(program).values(), 2)
        if feedlines[a["sites"][0]] == feedlines[b["sites"][0]]
        and a["start"] < b["start"] < a["start"] + a["duration"]
    ]


def random_experiment(rng, count=4):
    builder, keys = qc.CircuitBuilder([2] * count), []
    for _ in range(25):
        wire, kind = int(rng.integers(count)), rng.integers(6)
        if kind < 2:
            keys.append(f"m{len(keys)}")
            builder.measure(wire, keys[-1])
        elif kind == 2:
            builder.add(gates.csum(2), wire, wire - 1 if wire else 1)
        elif kind == 3:
            builder.delay(int(rng.integers(10, 900)), wire)
        else:
            when = {str(rng.choice(keys)): 1} if keys and kind == 4 else None
            builder.add(gates.fourier(2), wire, when=when)
    return builder.build()


@pytest.mark.parametrize("feedlines", ["aaaa", "abab"])
def test_random_circuits_keep_their_order_and_have_no_clash(feedlines, tmp_path):
    rng, apart = np.random.default_rng(0), 0
    for index in range(6):
        circuit, times = random_experiment(rng), rng.integers(200, 800, 4).tolist()
        shared, separate = (
            qc.compile(circuit, chip(names, times), decoupling="none", optimisation=0)
            for names in (feedlines, "abcd")
        )
        assert clashes(shared, feedlines) == []
        apart += len(clashes(separate, feedlines))
        assert shared.export("native")["ops"] == separate.export("native")["ops"]
        # Reading a folder checks overlaps and feedback from the instructions alone.
        shared.save(tmp_path / str(index))
        assert readouts(qc.load_program(tmp_path / str(index))) == readouts(shared)
        for site in range(4):
            ops = [
                op["key"]
                for op in shared.export("native")["ops"]
                if "key" in op and op["sites"] == [site]
            ]
            assert [key for key, step in readouts(shared).items() if step["sites"] == [site]] == ops
    assert apart > 5


def test_a_readout_waits_only_for_those_that_it_would_overlap():
    builder = qc.CircuitBuilder([2] * 4)
    for wire, delay in enumerate([0, 400, 800, 2000]):
        (builder.delay(delay, wire) if delay else builder).measure(wire, f"m{wire}")
    program = qc.compile(builder.build(), chip("aaaa", [500] * 4), decoupling="none")
    starts = {key: step["start"] / 2 for key, step in readouts(program).items()}
    assert starts == {"m0": 800, "m1": 800, "m2": 800, "m3": 2000}


def test_a_memory_reads_once_a_round_and_an_old_folder_gets_a_notice(tmp_path):
    request = qc.load_code("bit-flip").memory(4, basis="z")
    shared, separate = (qc.compile(request, chip(names)) for names in ("aaaaa", "abcde"))
    assert len({step["start"] for step in readouts(shared).values()}) == 4
    assert shared.duration_ns <= separate.duration_ns + 4 * 50
    separate.save(tmp_path)
    with pytest.warns(qc.Notice, match="starts during another readout on the feedline a"):
        qc.load_program(tmp_path, target=shared.target)


def test_repeated_readouts_do_not_wait_for_a_later_one():
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).add(gates.csum(2), 0, 1)
    builder.measure(0, "a").measure(0, "b").delay(10_000, 0).delay(10_000, 1).measure(1, "late")
    shared, separate = (qc.compile(builder.build(), chip(names)) for names in ("aa", "ab"))
    assert readouts(shared) == readouts(separate)


def test_a_site_wakes_in_time_for_a_batch_with_a_longer_readout():
    builder = qc.CircuitBuilder([2, 2]).delay(1000, 0).measure(0, "long").delay(100, 0)
    builder.reset(1).add(gates.fourier(2), 1).measure(1, "short")
    for times in ([800, 600], [600, 800]):
        program = qc.compile(builder.build(), chip("aa", times), decoupling="none")
        assert {step["start"] / 2 for step in readouts(program).values()} == {1000}
