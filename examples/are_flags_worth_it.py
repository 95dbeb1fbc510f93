"""Flags make a syndrome round fault tolerant, and longer. From what gate error on do they pay?"""

import qudit_compiler as qc

code = qc.load_code("five-qutrit")
for flags in (False, True):
    program = qc.compile(code.memory(flags=flags))
    check = qc.check_faults(program)
    print(
        f"{'With' if flags else 'Without'} flags: {program.counts['entanglers']} entanglers,",
        end=" ",
    )
    print(f"{len(check.failing)} of {check.tried} single faults fail")
    for p in (1e-4, 1e-3, 1e-2):
        report = qc.verify(program, noise=f"gates:{p}", precision=0.1, budget=False, steady=False)
        print(f"  gate error {p:g}: logical error {1 - report.fidelity:.1e}")
