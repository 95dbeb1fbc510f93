"""What does a Toffoli gate gain by borrowing a transmon's third level?"""

from qiskit import QuantumCircuit

import qudit_compiler as qc

circuit = QuantumCircuit(3, name="toffoli")
circuit.ccx(0, 1, 2)

for levels in (2, 3):
    target = qc.load_target("transmon-line", changes={"every_site.levels": levels})
    program = qc.compile(circuit, target)
    report = qc.verify(program, budget=False)
    print(
        f"{levels} levels: {program.counts['entanglers']} entanglers in {program.duration_ns:.0f} "
        f"ns, infidelity {1 - report.fidelity:.2%}"
    )
