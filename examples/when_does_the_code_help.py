"""Up to what noise does the flagged five-qutrit code beat a bare qutrit on ions?"""

import qudit_compiler as qc

result = qc.sweep(
    ["five-qutrit"], ["ion-chain"], flags=True, scales=[0.1, 1], shots=2000, out="break-even"
)
for row in result["rows"]:
    print(
        f"noise x {row['scale']:g}: error a round {row['steady_error_per_round']:.1e}, bare "
        f"{row['steady_bare_error_per_round']:.1e}"
    )
for crossing in result["break_even"]:
    print(f"It breaks even at {crossing['value']:.2f} times the noise. See break-even/sweep.png.")
