"""How much better must the ions get before the flagged five-qutrit code beats a bare qutrit?"""

import qudit_compiler as qc

result = qc.sweep(
    ["five-qutrit"], ["ion-chain"], flags=True, scales=[0.002, 0.02, 0.2], out="break-even"
)
for row in result["rows"]:
    print(
        f"noise x {row['scale']:g}: logical error {row['logical_error_per_round']:.1e}, bare "
        f"{row['bare_error_per_round']:.1e}"
    )
for crossing in result["break_even"]:
    print(
        f"It breaks even with {1 / crossing['value']:.0f} times less noise. See "
        "break-even/sweep.png."
    )
