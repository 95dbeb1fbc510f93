"""Run one with `python -m benchmarks.NAME`. Each prints the tables of docs/benchmarks.md."""

import os

# Every party gets one core, unless a benchmark says otherwise.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"
