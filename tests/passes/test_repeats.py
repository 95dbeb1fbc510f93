"""A repeated block is routed once, and ends in the placement that it began with."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler import gates
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.support.errors import held_notices
from tests.helpers import device, device_fields, grid, native, overlap, run_native


def compiled(source, target, **options):
    with held_notices():
        return qc.compile(source, target, until="native", **options)


def sites(program):
    return {site for op in program.export("native")["ops"] for site in op["sites"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "alone"),
    [
        ("five-qubit", 20),
        pytest.param("five-qutrit", 21, marks=pytest.mark.slow),
        pytest.param("steane", 34, marks=pytest.mark.slow),
    ],
)
def test_thirty_rounds_cost_what_one_does(name, alone):
    """`alone` is what a round takes that need not be repeated."""
    code, target = qc.load_code(name), device(grid(5, 5))
    short, long = (compiled(code.memory(rounds), target) for rounds in (2, 30))
    assert long.counts["entanglers"] == 15 * short.counts["entanglers"] <= 30 * 1.1 * alone
    assert sites(long) == sites(short)
    assert all(
        wire["start"]["site"] == wire["end"]["site"] for wire in long.export("native")["wires"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["five-qubit", "five-qutrit", "steane"])
def test_an_annealed_memory_has_the_same_round_and_sites_at_any_length(name):
    code, target = qc.load_code(name), qc.load_target("transmon-grid")
    programs = {rounds: compiled(code.memory(rounds), target) for rounds in (2, 3, 30)}
    assert len({program.counts["entanglers"] / r for r, program in programs.items()}) == 1
    assert sites(programs[2]) == sites(programs[3]) == sites(programs[30])


@pytest.mark.parametrize("rounds", [2, 3])
@pytest.mark.parametrize("has_reset", [True, False])
@pytest.mark.parametrize("recovery", ["active", "frame"])
def test_backward_rounds_read_the_same_syndrome(recovery, has_reset, rounds):
    """On a star the ancillas have to move. On a line of four, one of them serves both checks."""
    fields = device_fields(nx.path_graph(4) if has_reset else nx.star_graph(4))
    fields |= {} if has_reset else {"every_site": {"readout_ns": 500}}
    code = qc.load_code("trit-flip")
    program = compiled(code.correct(rounds, recovery=recovery), qc.load_target(fields))
    wires = program.export("native")["wires"]
    assert any(wire["start"]["site"] != wire["end"]["site"] for wire in wires) == (rounds == 3)
    words = code.codewords()
    for error in ("X I I", "I X^2 I", "I I X"):
        struck = parse_paulis([error], 3).matrix() @ words
        result, records = run_native(program.export("native"), struck, wires=3)
        if recovery == "frame":
            result = parse_paulis([qc.Decoder(program).decode(records)], 3).matrix() @ result
        if recovery == "frame" and has_reset:
            assert (records["s0_2"], records["s1_2"]) == (records["s0_1"], records["s1_1"])
        assert overlap(result, words) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_any_repeated_block_keeps_its_meaning(seed):
    rng, d, count = np.random.default_rng(seed), 2 + seed % 2, 2 + seed // 2 % 4
    choices = [gates.csum(d), gates.cz(d), gates.swap(d), gates.csum(d, -1)]
    block = [(choices[rng.integers(4)], rng.permutation(4)[:2].tolist()) for _ in range(6)]
    builder = qc.CircuitBuilder([d] * 4, ancillas=[3]).add(gates.csum(d), 0, 2)
    for number in range(count):
        for gate, wires in block:
            builder.add(gate, *wires).add((gates.t if seed > 7 else gates.fourier)(d), wires[0])
        builder.measure(3, f"m{number}").reset(3).add(gates.x(d), 1, when={f"m{number}": 1})
    # With a detector, even an empty one, the block is folded whatever that costs.
    circuit = builder.add(gates.csum(d), 1, 0).detector({"m0": d}).build()
    document = native(circuit, device(nx.path_graph(5), levels=d))
    state = rng.normal(size=(d**3, 1)) + 0j
    state /= np.linalg.norm(state)
    result, records = run_native(document, state, seed)
    start = np.multiply.outer(state.reshape([d] * 3), np.eye(d)[0])
    expected = run_state(circuit.ops, start, lambda key, _: records[key])[0]
    assert abs(np.vdot(expected.ravel(), result.ravel())) == pytest.approx(1)
    assert len({op["sites"][0] for op in document["ops"] if op["op"] == "measure"}) <= 2


@pytest.mark.slow
def test_the_round_of_a_long_cycle_is_placed_before_its_encoder():
    code, target = qc.load_code("five-qubit"), device(grid(5, 5))
    short, long = (compiled(code.cycle(rounds), target).counts["entanglers"] for rounds in (20, 30))
    assert long - short <= 10 * 22


def test_a_short_loop_is_routed_whole_if_that_takes_fewer_entanglers():
    def loop(angles):
        builder = qc.CircuitBuilder([2] * 4, ancillas=range(4)).add(gates.fourier(2), 0)
        for number, angle in enumerate(angles):
            for pair in ((0, 1), (0, 2), (0, 3), (1, 3)):
                builder.add(gates.csum(2), *pair)
            builder.add(gates.rotation(2, (0, 1), angle), 0).measure(3, f"m{number}")
        return compiled(builder.build(), device(nx.path_graph(5))).counts["entanglers"]

    assert loop([0.3] * 6) <= loop(np.linspace(0.3, 0.4, 6))


def test_an_empty_site_that_a_round_passes_through_is_reset_in_each():
    builder = qc.CircuitBuilder([2] * 3)
    for number in range(4):
        for pair in ((0, 1), (1, 2), (2, 0)):
            builder.add(gates.diagonal([[0, 0], [0, 1]]), *pair).add(gates.fourier(2), pair[0])
        builder.measure(2, f"m{number}").detector({f"m{number}": 2})  # empty, as above
    fields = device_fields(nx.cycle_graph(4)) | {"every_site": {"readout_ns": 100, "reset_ns": 100}}
    ops = native(builder.build(), qc.load_target(fields))["ops"]
    used = {site for op in ops for site in op["sites"]}
    assert (len(used), sum(op["op"] == "reset" for op in ops)) == (4, 4)


@pytest.mark.parametrize("kind", ["barrier", "fence"])
def test_a_user_s_pass_cannot_lose_the_rounds_or_the_detectors(kind):
    def dropping(circuit, target):
        return replace(circuit, ops=tuple(op for op in circuit.ops if op.kind != kind))

    request, target = qc.load_code("trit-flip").memory(3, ancillas=1), device(grid(1, 4))
    usual = compiled(request, target)
    program = compiled(request, target, passes=[("dropping", dropping), *qc.default_passes()])
    assert program.counts["measurements"] == 6
    assert program.export("native")["decoder"] == usual.export("native")["decoder"]
    assert qc.verify(program, noise="gates:0", shots=100, steady=False).fidelity == pytest.approx(1)


def test_each_pair_of_rounds_adds_the_same_time_and_the_same_pulses():
    code, target = qc.load_code("bit-flip"), qc.load_target("transmon-line")
    with held_notices():  # that routing has lowered the distance
        programs = [qc.compile(code.memory(rounds, ancillas=1), target) for rounds in (4, 6, 16)]
    for figure in (lambda p: p.duration_ns, lambda p: p.counts["rotations"]):
        four, six, sixteen = map(figure, programs)
        assert sixteen - six == 5 * (six - four) > 0
