"""Rounds whose ancillas keep their values, and where wires are placed for time."""

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.support.errors import held_notices
from tests.helpers import device_fields, grid, overlap, run_native


def without_reset(graph):
    return qc.load_target(device_fields(graph) | {"every_site": {"readout_ns": 500}})


def compiled(request, graph):
    with held_notices():
        program = qc.compile(request, without_reset(graph), until="native", optimisation=1)
    assert program.counts["resets"] == 0
    return program


@pytest.mark.parametrize(
    ("name", "graph", "options", "distance"),
    [
        ("surface-3:d=3", grid(5, 5), {}, 3),
        ("surface-3:d=3", grid(5, 5), {"basis": "x"}, 3),
        ("surface-3", nx.complete_graph(11), {"basis": "z"}, 3),
        ("five-qutrit", nx.complete_graph(8), {"flags": True}, 3),
        ("seven-qudit:d=3", nx.complete_graph(10), {"flags": True, "basis": "x"}, 3),
        ("five-qubit", grid(3, 3), {}, 2),
    ],
)
def test_tracked_ancillas_trip_no_detector_and_keep_the_distance(
    name, graph, options, distance, tmp_path
):
    compiled(qc.load_code(name).memory(3, **options), graph).save(tmp_path)
    program = qc.load_program(tmp_path)
    quiet = {"noise": "gates:0", "shots": 200, "budget": False, "steady": False}
    report = qc.verify(program, postselect=True, engine="frames", **quiet)
    assert (report.fidelity, report.data["fidelity"]["kept"]) == (1, 1)
    assert report.data["circuit_distance"] == distance
    assert distance < 3 or qc.check_faults(program).failing == ()


def test_a_checks_detector_skips_a_round_and_faults_stay_edges():
    program = compiled(qc.load_code("surface-3:d=3").memory(4), grid(5, 5))
    assert {"s0_4": 1, "s0_2": 2} in program.export("native")["decoder"]["detectors"]
    assert qc.check_faults(program, decoder="union-find").failing == ()
    qubits = compiled(qc.load_code("surface-3").memory(4, basis="x"), grid(5, 5))
    circuit = stim.Circuit(qubits.export("stim", noise="gates:0.001"))
    assert len(circuit.shortest_graphlike_error()) == 3


@pytest.mark.parametrize("recovery", ["frame", "active"])
def test_errors_on_the_input_are_corrected_with_one_ancilla_and_no_reset(recovery):
    code = qc.load_code("trit-flip")
    program = compiled(code.correct(3, recovery=recovery, ancillas=1), nx.star_graph(3))
    words = code.codewords()
    for error in ("X I I", "I X^2 I", "I I X"):
        struck = parse_paulis([error], 3).matrix() @ words
        result, records = run_native(program.export("native"), struck, wires=3)
        if recovery == "frame":
            result = parse_paulis([qc.Decoder(program).decode(records)], 3).matrix() @ result
        assert overlap(result, words) == pytest.approx(1)


def test_a_users_reset_needs_a_record():
    def circuit(*, measured):
        builder = qc.CircuitBuilder([3]).add(qc.gates.fourier(3), 0)
        return (builder.measure(0, "a") if measured else builder).reset(0).measure(0, "b").build()

    document = compiled(circuit(measured=True), nx.path_graph(2)).export("native")
    runs = [run_native(document, np.eye(3)[:, :1], seed)[1] for seed in range(12)]
    assert {(run["a"], run["b"]) for run in runs} == {(0, 0), (1, 0), (2, 0)}
    with pytest.raises(qc.InputError, match=r"has no reset.*measure it"):
        compiled(circuit(measured=False), nx.path_graph(2))


@pytest.mark.parametrize(("reset_ns", "resets"), [(100, 2), (300, 0), (None, 0)])
def test_a_slow_reset_is_left_out_and_each_readout_starts_at_once(reset_ns, resets):
    fields = qc.load_target("transmon-line").fields()
    for site in fields["site"]:
        site |= {"reset_ns": reset_ns}
    program = qc.compile(qc.load_code("bit-flip").memory(2, basis="z"), qc.load_target(fields))
    assert program.counts["resets"] == resets
    schedule, ends = program.export("schedule"), {}
    for step in schedule["instructions"]:
        if step["op"] == "play":
            end = step["start"] + len(schedule["waveforms"][step["waveform"]]["re"])
            ends |= dict.fromkeys(schedule["frames"][step["frame"]]["sites"], end)
        elif step["op"] == "acquire":
            assert step["start"] == ends[step["sites"][0]]


def test_a_site_that_is_slow_to_read_holds_data():
    fields = qc.load_target("transmon-line").fields()
    alike = fields | {"site": [dict(fields["site"][0]) for _ in range(6)], "coupler": []}
    alike["coupler"] = [{"sites": list(edge)} for edge in nx.cycle_graph(6).edges]
    alike["site"][0]["readout_ns"] = alike["site"][3]["readout_ns"] = 3000
    request = qc.load_code("trit-flip").memory(2)
    program = qc.compile(request, qc.load_target(alike), until="native").export("native")
    assert not {0, 3} & {op["sites"][0] for op in program["ops"] if op["op"] == "measure"}
