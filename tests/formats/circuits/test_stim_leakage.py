"""The dialect of deltakit-stim. The expected chances agree with its sampler, at version 0.2.7."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.assembly import as_written
from qudit_compiler.formats.circuits.stim.leakage import as_stim
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.errors import held_notices


@pytest.fixture
def program_of(tmp_path):
    def compiled(text):
        (path := tmp_path / "leaky.stim").write_text(text.replace("; ", "\n"))
        with held_notices():
            return qc.compile(qc.load_circuit(path))

    return compiled


@pytest.mark.parametrize("engine", ["exact", "frames"])
@pytest.mark.parametrize(
    ("text", "chances"),
    [
        ("R 0 1; LEAKAGE(0.2) 0; CX 0 1; M 0 1", [0.1, 0.1]),
        ("R 0 1; LEAKAGE(0.4) 0; CZ 1 0; M 1 0", [0.2]),
        ("R 0; RX 1; LEAKAGE(0.4) 0; CX 0 1; H 1; M 1 0", [0.2]),
        ("R 0 1; leakage(1) 0; RELAX(0.6) 0; CZ 0 1; M 0 1", [0.5, 0.2]),
        ("R 0 1; LEAKAGE(1) 0; RL 0 1; CZ 0 1; M 0 1", [0.5, 0]),
        ("R 0; LEAKAGE(1) 0; MR 0; M 0", [0.5, 0]),
        ("R 0 1; REPEAT 2 {; LEAKAGE(0.5) 0; }; CZ(0, 0, 0, 0) 0 1; M 1 0", [0.375]),
    ],
)
def test_a_leaked_qubit_reads_at_random_and_depolarises_its_partner(
    program_of, text, chances, engine
):
    run = Run(as_written(program_of(text)), Settings(noise="file"), ["fidelity"])
    batches = list(run.outcomes(engine, 20_000, np.random.default_rng(0)))
    ones = sum(each.records[: len(chances)] @ each.weights for each in batches)
    assert ones / sum(each.weights.sum() for each in batches) == pytest.approx(chances, abs=0.012)


MAJORITY = """R 0 1 2; LEAKAGE(0.4) 0 1 2; {}
DETECTOR rec[-{first}] rec[-{second}]; DETECTOR rec[-{second}] rec[-{third}]
OBSERVABLE_INCLUDE(0) rec[-{first}]"""


@pytest.mark.parametrize("engine", ["exact", "frames"])
@pytest.mark.parametrize(
    ("ending", "last"),
    [("HERALD_LEAKAGE_EVENT 0 1 2; M 0 1 2", 1), ("M 0 1 2; HERALD_LEAKAGE_EVENT 0 1 2", 4)],
)
def test_with_heralds_a_majority_fails_only_if_all_have_leaked(program_of, ending, last, engine):
    program = program_of(MAJORITY.format(ending, first=last + 2, second=last + 1, third=last))
    options = {"noise": "file", "engine": engine, "shots": 30_000, "budget": False}
    told, blind = (1 - qc.verify(program, heralds=h, **options).fidelity for h in (True, False))
    assert told == pytest.approx(0.4**3 / 2, abs=0.004)
    assert blind == pytest.approx(3 * 0.2**2 * 0.8 + 0.2**3, abs=0.006)


def test_a_herald_may_miss_a_leak(program_of):
    ending = "HERALD_LEAKAGE_EVENT(1) 0 1 2; M 0 1 2"
    program = program_of(MAJORITY.format(ending, first=3, second=2, third=1))
    assert 1 - qc.verify(program, noise="file").fidelity == pytest.approx(0.104)


def test_a_herald_with_no_measurement_is_named(program_of):
    ending = "HERALD_LEAKAGE_EVENT 0 1; RELAX(0.1) 0; M 0 1 2"
    program = program_of(MAJORITY.format(ending, first=3, second=2, third=1))
    with pytest.warns(qc.Notice, match="1 of the circuit's heralds have no measurement"):
        qc.verify(program, noise="file")


def test_the_leakage_lasts_in_a_folder_and_the_stim_export_says_that_it_lacks_it(
    program_of, tmp_path
):
    program_of(MAJORITY.format("M 0 1 2", first=3, second=2, third=1)).save(tmp_path / "out")
    program = qc.load_program(tmp_path / "out")
    assert 1 - qc.verify(program, noise="file").fidelity == pytest.approx(0.104)
    assert "leaves out leakage" in program.export("stim", noise="file")


def test_leakage_that_a_gate_spreads_is_read_but_not_simulated(program_of):
    program = program_of("R 0 1; CX(0.1, 0, 0, 0) 0 1; M 0 1")
    assert program.counts["entanglers"] <= 1
    with pytest.raises(qc.InputError, match="leakage that a gate spreads or moves, in line 2"):
        qc.verify(program, noise="file")


@pytest.mark.parametrize("zero", ["0e0", "0.000000e+00", "-0.0", "+0"])
def test_transport_with_the_chance_0_is_none(zero):
    assert as_stim("CZ", f"CZ({zero},0, 0,0) 0 1") == ("CZ", "CZ 0 1", "")


@pytest.mark.parametrize("bad", ["0..0", "e", "", "nan", "-0.1", "2"])
def test_a_malformed_chance_of_transport_is_refused(program_of, bad):
    with pytest.raises(qc.InputError, match=f"line 2: .* of CZ must be a chance .*, not '{bad}'"):
        program_of(f"R 0 1; CZ(0.1, {bad}, 0, 0) 0 1")


@pytest.mark.parametrize(
    ("use", "options", "words"),
    [
        ("CX rec[-1] 1", {}, "feedback that reads a herald, in line 4"),
        ("OBSERVABLE_INCLUDE(0) rec[-1]", {}, "an observable that reads a herald"),
        ("DETECTOR rec[-1]", {"postselect": True}, "postselection cannot see"),
    ],
)
def test_what_needs_a_herald_s_own_result_is_refused(program_of, use, options, words):
    text = f"R 0 1; LEAKAGE(0.4) 0; HERALD_LEAKAGE_EVENT 0; {use}; M 0 1"
    program = program_of(f"{text}; OBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(qc.InputError, match=words):
        qc.verify(program, noise="file", **options)


@pytest.mark.parametrize("line", ["LEAKAGE 0", "LEAKAGE(2) 0", "RL(0.1) 0", "RELAX(0.1) rec[-1]"])
def test_a_wrong_instruction_is_refused_by_its_name(program_of, line):
    with pytest.raises(qc.InputError, match="line 2") as error:
        program_of(f"M 0; {line}")
    assert "X_ERROR" not in str(error.value)
