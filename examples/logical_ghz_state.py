"""Do syndrome rounds help a logical GHZ state on three Steane blocks, or only add faults?

All pairs are coupled and waiting is free. The state is tested in both bases: its results are all
equal in one, and their sum is even in the other.
"""

import qudit_compiler as qc


def ghz(basis: str) -> qc.Circuit:
    """Return the circuit that makes the state, and measures it in the basis "z" or "x"."""
    builder = qc.CircuitBuilder([2, 2, 2]).add(qc.gates.fourier(2), 0)
    builder.add(qc.gates.csum(2), 0, 1).add(qc.gates.csum(2), 1, 2)
    for wire in range(3):
        if basis == "x":
            builder.add(qc.gates.fourier(2), wire)
        builder.measure(wire, f"m{wire}")
    return builder.build("ghz")


for rounds in (0, 1):
    for basis in "zx":
        program = qc.compile(ghz(basis), encode=qc.load_code("steane"), rounds=rounds)
        data = qc.verify(program, noise="gates:0.002", shots=5000, budget=False).data
        print(
            f"{rounds} rounds a layer, {basis} basis: {program.counts['entanglers']} entanglers, "
            f"logical error {data['logical']['logical_error']:.2%}, "
            f"bare {data['logical']['bare_error']:.2%}, {data['fidelity']['kept']:.0%} kept"
        )
