"""How far may a transmon's frequency drift before yesterday's pulses are no longer good?"""

import qudit_compiler as qc

target = qc.load_target("transmon-line")
program = qc.compile(qc.load_code("trit-flip").encode(), target)
program.save("yesterday")
site = program.export("native")["wires"][0]["start"]["site"]
frequency = target.fields()["site"][site]["frequency_ghz"]

for drift_khz in (0, 30, 100, 300):
    today = qc.load_target(
        target, changes={f"site.{site}.frequency_ghz": frequency + drift_khz / 1e6}
    )
    report = qc.verify(qc.load_program("yesterday", target=today), budget=False)
    print(f"site {site} off by {drift_khz:3} kHz: infidelity {1 - report.fidelity:.2%}")
