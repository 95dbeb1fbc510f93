"""Below what gate error does a larger surface code help, for qubits, qutrits and ququints?

As it stands this takes a minute or two, and is rough. The figures of docs/sweeps.md are from

    python surface_code_thresholds.py --distances 7 9 11 --precision 0.03

With `--scheduler ADDRESS` it runs on a Dask cluster.
"""

import argparse

import qudit_compiler as qc

GATE_ERRORS = {
    2: [0.006, 0.0068, 0.0076, 0.0084, 0.0092],
    3: [0.0062, 0.007, 0.0078, 0.0086, 0.0094],
    5: [0.007, 0.0078, 0.0086, 0.0094, 0.0102],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--distances", type=int, nargs="+", default=[5, 7])
    parser.add_argument("--precision", type=float, default=0.06)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    for d, errors in GATE_ERRORS.items():
        result = qc.sweep(
            [f"surface-{distance}:d={d}" for distance in options.distances],
            noise=[f"gates:{p}" for p in errors],
            basis="z",
            rounds=[2],
            precision=options.precision,
            shots=10**6,
            scheduler=options.scheduler,
            out=f"threshold-d{d}",
        )
        for found in result["thresholds"]:
            low, high = found["interval_95"]
            print(f"d = {d}: {found['value']:.2%} (95%: {low:.2%} to {high:.2%})")
        if not result["thresholds"]:
            print(f"d = {d}: the curves do not cross between these gate errors")
