"""OQC's QAT reads the specification's spelling. CI gives it an environment of its own."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.formats.exports import standard_files
from tests.helpers import PAIR

pytest.importorskip("qat")
PORTS = {"drive_0": 1, "drive_1": 3, "flux_0": 5, "flux_1": 7, "coupler_0_1": 9}


@pytest.mark.filterwarnings("ignore:.*gives a bit")
@pytest.mark.parametrize("d", [2, 3])
def test_it_reads_a_measured_bell_program(d):
    from qat.frontend.parsers import Qasm3Parser
    from qat.ir.instruction_builder import QuantumInstructionBuilder
    from qat.ir.measure import MeasureBlock
    from qat.ir.waveforms import Pulse, SampledWaveform
    from qat.model.loaders.lucy import LucyModelLoader

    names = {port: f"channel_{number}" for port, number in PORTS.items()}
    builder = qc.CircuitBuilder([d, d]).add(qc.gates.fourier(d), 0).add(qc.gates.csum(d), 0, 1)
    target = qc.load_target(PAIR, changes={"port_names": names})
    program = qc.compile(builder.measure(0, "a").measure(1, "b").build(), target)
    text = standard_files(program, "specification")["pulses.qasm"].decode()
    read = Qasm3Parser().parse(QuantumInstructionBuilder(LucyModelLoader().load()), text)
    kinds = [type(step) for step in read.instructions]
    played = [
        np.array(step.waveform.samples, complex).tobytes()
        for step in read.instructions
        if isinstance(step, Pulse) and isinstance(step.waveform, SampledWaveform)
    ]
    schedule = program.schedule
    plays = [step.waveform for step in schedule.instructions if step.waveform]
    assert sorted(played) == sorted((schedule.waveforms[own] + 0j).tobytes() for own in plays)
    assert kinds.count(MeasureBlock) == 2
    assert Pulse not in kinds[kinds.index(MeasureBlock) :]
