"""How does the error of Leung's four-qubit code fall with the amplitude damping?

The code (Leung et al., Phys. Rev. A 56, 2567, 1997) corrects one decay only approximately. Its
gates are perfect here, and take next to no time, so only the wait between them damps the qubits.
"""

import itertools

import numpy as np

import qudit_compiler as qc

T1_US = 1e6
qubit = {"levels": 2, "t1_us": [T1_US], "t2_us": {"01": 2 * T1_US}, "readout": [[1, 0], [0, 1]]}
qubit |= {"rotation_ns": 1, "rotation_error": 0, "readout_ns": 1}
pairs = itertools.combinations(range(4), 2)
couplers = [{"sites": pair, "entangler_ns": 1, "entangler_error": 0} for pair in pairs]
fields = {"format": 1, "name": "damping alone", "platform": "transmon", "entangler": "cphase"}
target = qc.load_target(fields | {"site": [qubit] * 4, "coupler": couplers})

kraus = np.array([[[1, 0], [0, np.sqrt(0.99)]], [[0, np.sqrt(0.01)], [0, 0]]])
errors = [(kraus, wire) for wire in range(4)]
code = qc.codeword_code(["|0000> + |1111>", "|0011> + |1100>"], dimension=2, errors=errors)

for damping in (0.1, 0.03, 0.01):
    program = qc.compile(code.cycle(delay_ns=-1000 * T1_US * np.log(1 - damping)), target)
    memory = qc.verify(program, budget=False).data["memory"]
    error = memory["logical_error"]
    print(
        f"Damping {damping:g}: the error is {error:.2g}, or {error / damping**2:.2f} times its "
        f"square, against {memory['bare_error']:.2g} for a bare qubit"
    )
