"""Which qutrit code breaks even on a chip, on which sites, and if it does not, what must improve?

As it stands this asks about one small code, and takes about a minute. The figures of
docs/memory.md are from

    python which_qutrit_code_breaks_even.py five-qutrit nine-qutrit surface-3:d=3 --shots 20000

With `--target FILE` it asks about your chip.
"""

import argparse

import qudit_compiler as qc

GROUPS = ("coherence", "gates", "readout", "leakage")
SCALES = (0.1, 0.25, 0.5, 1)


def needed_gain(code: str, target: qc.Target, group: str, shots: int) -> str:
    """Return by how much one group of the noise must fall, in words."""
    if target.with_noise_of(group, 0.5) == target.fields():
        return "the target has no such figures"
    result = qc.sweep(
        [code], [target], scales=SCALES, scale_of=group, shots=shots, out=f"break-even-{group}"
    )
    factors = [1 / crossing["value"] for crossing in result["break_even"]]
    if factors:
        return f"{min(factors):.1f} times better is enough"
    if any(row["breaks_even"] is not False for row in result["rows"]):
        return "these shots are too few to say"
    return f"even {1 / min(SCALES):g} times better is not enough"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codes", nargs="*", default=["trit-flip"])
    parser.add_argument("--target", default="transmon-grid")
    parser.add_argument("--shots", type=int, default=1000)
    options = parser.parse_args()
    chip, ratios = qc.load_target(options.target), {}
    for name in options.codes:
        program = qc.compile(qc.load_code(name).memory(), chip)
        memory = qc.verify(program, shots=options.shots, budget=False).data["memory"]
        error, bare = memory["steady_error_per_round"], memory["steady_bare_error_per_round"]
        verdict = {True: "breaks even", False: "does not break even", None: "is too close to say"}
        sites = sorted({site for op in program.export("native")["ops"] for site in op["sites"]})
        print(f"{name} {verdict[memory['breaks_even']]}: {error:.2%} a round, bare {bare:.2%}")
        print(f"  on the sites {sites}, with {program.method}")
        ratios[name] = error / bare
    best = min(ratios, key=ratios.get)
    if ratios[best] > 1:
        print(f"The nearest is {best}. For it to break even, with all else as it is:")
        for group in GROUPS:
            print(f"  {group}: {needed_gain(best, chip, group, options.shots)}")
    print("These are a model's predictions, and real chips have done worse.")
