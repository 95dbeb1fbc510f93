"""Up to what noise does the distance-3 surface code beat a bare qubit on transmons?"""

import qudit_compiler as qc

result = qc.sweep(["surface-3"], ["transmon-grid"], scales=[1, 3], shots=3000, out="break-even")
for row in result["rows"]:
    print(
        f"noise x {row['scale']:g}: error a round {row['steady_error_per_round']:.1e}, bare "
        f"{row['steady_bare_error_per_round']:.1e}"
    )
for crossing in result["break_even"]:
    print(f"It breaks even at {crossing['value']:.1f} times the noise. See break-even/sweep.png.")
