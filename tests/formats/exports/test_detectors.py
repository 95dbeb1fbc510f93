"""The exports for decoders."""

import math
import re

import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.formats.exports.to_stim import _channel
from tests.helpers import ions


@pytest.fixture(scope="module")
def on_device():
    return qc.compile(
        qc.load_code("surface-3").memory(3, basis="x"), qc.load_target("transmon-grid")
    )


def test_a_device_s_noise_is_the_default_and_says_what_it_leaves_out(on_device):
    text = on_device.export("stim")
    assert "PAULI_CHANNEL_2" in text
    assert re.search(r"(?m)^# - Leakage.* happens [0-9.e-]+ times a shot", text)
    assert "PAULI_CHANNEL" not in on_device.export("stim", noise="gates:0.001")
    quiet = stim.Circuit(on_device.export("stim", noise="gates:0"))
    assert quiet.without_noise().flattened().num_detectors == stim.Circuit(text).num_detectors == 24
    assert quiet.detector_error_model().num_errors == 0


def test_a_channel_names_its_paulis_as_stim_does():
    for x0, x1, z0, z1 in list(np.ndindex(2, 2, 2, 2))[1:]:
        table = np.zeros((2,) * 4)
        table[x0, x1, z0, z1] = 1
        simulator = stim.FlipSimulator(batch_size=1, disable_stabilizer_randomization=True)
        simulator.do(stim.Circuit(f"{_channel(table.tobytes(), (0, 1))[0]}"))
        x, z = simulator.peek_pauli_flips()[0].to_numpy()
        assert [*x, *z] == [x0, x1, z0, z1]


@pytest.mark.parametrize("target", [None, "transmon-grid"])
def test_ticks_and_coordinates_are_real(target, on_device):
    program = on_device if target else qc.compile(qc.load_code("surface-7").memory(3, basis="x"))
    circuit = stim.Circuit(program.export("stim", noise="gates:0"))
    places, busy, read = circuit.get_final_qubit_coordinates(), [], []
    assert len({tuple(place) for place in places.values()}) == circuit.num_qubits
    for op in circuit:
        qubits = [target.value for target in op.targets_copy()]
        if op.name == "TICK":
            busy = []
        elif op.name == "CZ":
            assert {math.dist(places[a], places[b]) for a, b in np.reshape(qubits, (-1, 2))} == {1}
            busy += qubits
            assert len(busy) == len(set(busy))
        elif op.name == "M":
            read += qubits
        elif op.name == "DETECTOR":
            assert op.gate_args_copy()[:2] in [places[read[back]] for back in qubits]
    found = [tuple(place) for place in circuit.get_detector_coordinates().values()]
    assert len(set(found)) == len(found)
    assert {t for _, _, t in found} == {0, 1, 2, 3}


def test_sinter_runs_the_export_as_it_is(tmp_path, on_device):
    sinter = pytest.importorskip("sinter")
    on_device.save(tmp_path, exports=["stim", "dem"])
    circuit = stim.Circuit.from_file(tmp_path / "circuit.stim")
    task = sinter.Task(circuit=circuit)
    (stats,) = sinter.collect(
        num_workers=1, tasks=[task], decoders=["pymatching"], max_shots=30_000
    )
    ours = qc.verify(on_device, budget=False, steady=False, shots=30_000)
    assert stats.errors / stats.shots == pytest.approx(1 - ours.fidelity, rel=0.3)
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    assert stim.DetectorErrorModel.from_file(tmp_path / "circuit.dem") == model


def test_the_error_model_of_qutrits_by_hand():
    """A shift of each qutrit by 1 or 2, under the checks Z Z^-1 I and I Z Z^-1."""
    text = qc.compile(qc.load_code("trit-flip").memory(basis="z")).export("dem", noise="shift:0.2")
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    assert lines[0] == "dimension 3"
    effects = ["D0=1 L0=1", "D0=2 L0=2", "D0=2 D1=1", "D0=1 D1=2", "D1=2", "D1=1"]
    assert sorted(lines[1:7]) == sorted(f"error(0.1) {effect}" for effect in effects)
    assert [line.split()[-1] for line in lines[7:]] == ["D0", "D1", "D2", "D3", "L0"]


@pytest.mark.parametrize(
    ("make", "noise", "words"),
    [
        (lambda: qc.load_code("steane").memory(), None, "give plain noise"),
        (lambda: qc.load_code("steane").decode(), "gates:0.01", "no detectors"),
        (lambda: qc.load_code("trit-flip").correct(), "gates:0.01", "recovery 'frame'"),
    ],
)
def test_what_has_no_error_model_is_refused(make, noise, words):
    with pytest.raises(qc.InputError, match=words):
        qc.compile(make()).export("dem", noise=noise)


@pytest.mark.slow
def test_ions_and_shared_ancillas():
    program = qc.compile(qc.load_code("bit-flip").memory(basis="z", ancillas=1), ions(4))
    assert stim.DetectorErrorModel(program.export("dem")).num_errors > 4
    places = stim.Circuit(program.export("stim")).get_detector_coordinates().values()
    assert len(set(map(tuple, places))) == 4
