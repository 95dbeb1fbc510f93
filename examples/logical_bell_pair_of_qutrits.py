"""Below which gate error is a logical Bell pair of qutrits better than a bare one?

All pairs are coupled and waiting is free, so a real device needs better gates than this shows.
"""

import qudit_compiler as qc

builder = qc.CircuitBuilder([3, 3]).add(qc.gates.fourier(3), 0).add(qc.gates.csum(3), 0, 1)
bell = builder.measure(0, "a").measure(1, "b").build("bell")

for name in ("seven-qudit:d=3", "surface-3:d=3"):
    program = qc.compile(bell, encode=qc.load_code(name))
    print(f"{name}: {program.counts['sites']} sites, {program.counts['entanglers']} entanglers")
    for p in (0.001, 0.003, 0.01):
        data = qc.verify(program, noise=f"gates:{p}", shots=5000, budget=False).data
        logical, kept = data["logical"], data["fidelity"].get("kept", 1)
        print(
            f"  gate error {p:g}: logical error {logical['logical_error']:.2%}, "
            f"bare {logical['bare_error']:.2%}; {kept:.0%} of the shots are kept"
        )
