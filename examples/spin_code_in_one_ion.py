"""Does a qubit in the six D levels of one 40Ca+ ion outlast the noise of the magnetic field?

The spin-5/2 code corrects the field's shifts of the levels to second order. Here it is written in
all eight levels of the ion, so that each ket is the level of that number. A second ion is the
ancilla. The stored qubit waits, and is then corrected and decoded.
"""

import numpy as np

import qudit_compiler as qc

fields = qc.load_target("ion-chain").fields()
ion = fields["site"][0]
ion |= {"levels": 8, "transitions": [*ion["transitions"], [5, 7]], "readout_transitions": []}
target = qc.load_target(fields | {"site": [ion, ion], "addressed_readout": True})

# The levels 4, 2, 1, 3, 6 and 7 have m = -5/2 to +5/2.
words = ["(|4> + sqrt(10) |1> + sqrt(5) |6>) / 4", "(sqrt(5) |2> + sqrt(10) |3> + |7>) / 4"]
shifts = np.diag(ion["zeeman_mhz_per_gauss"])
code = qc.codeword_code(words, dimension=8, errors=[shifts, shifts @ shifts])
print("The Knill-Laflamme conditions hold:", code.describe()["knill_laflamme"]["correctable"])

for wait_ms in (0, 30, 100):
    program = qc.compile(code.cycle(delay_ns=1e6 * wait_ms), target)
    memory = qc.verify(program, budget=False).data["memory"]
    print(
        f"A wait of {wait_ms} ms: the predicted error is {memory['logical_error']:.1%}, against "
        f"{memory['bare_error']:.1%} on the ion's best two levels"
    )
