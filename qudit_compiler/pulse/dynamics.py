"""This module is the second solver: qiskit-dynamics integrates the same Lindblad equation.

It is an independent check on `solver.py`, and needs an optional dependency.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from qudit_compiler.pulse.site import Decay
from qudit_compiler.pulse.solver import Drive
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError


def require() -> Any:
    """Import and return qiskit-dynamics, or raise an error that says how to install it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it uses parts of Qiskit 1.3 that are deprecated
            import qiskit_dynamics
    except ImportError:
        raise InputError(
            "this needs qiskit-dynamics, which runs on Qiskit 1.3 only. In a "
            "checkout: uv run --no-default-groups --extra dynamics qudit-compiler ..., or "
            "pip install '.[dynamics]'"
        ) from None
    return qiskit_dynamics


def solve(drive: Drive, decays: Sequence[Decay], inputs: Array, **options: Any) -> Array:
    """Return S[j, k, a, b], the density matrix that |a><b| becomes, for a and b among `inputs`.

    This is a `Solver`. For the benchmark, `options` override those of the model, and replace those
    of the integrator.
    """
    package = require()
    size = len(drive.static)
    jumps = [
        np.kron(
            np.kron(np.eye(math.prod(drive.shape[:axis])), jump),
            np.eye(math.prod(drive.shape[axis + 1 :])),
        )
        for axis, decay in enumerate(decays)
        for jump in decay.operators()
    ]
    model = {
        "vectorized": True,
        "array_library": "scipy_sparse",
        "rotating_frame": TAU * drive.static,
    }
    model |= {key: options.pop(key) for key in list(options) if key in model}
    solver = package.Solver(
        static_hamiltonian=TAU * np.diag(drive.static),
        hamiltonian_operators=TAU * drive.operators,
        static_dissipators=np.array(jumps or [np.zeros((size, size))]),
        **model,
    )
    options = options or {"method": "DOP853", "rtol": 3e-7, "atol": 3e-8}
    # Only |a><b| with a <= b is integrated, since Hermiticity gives the rest.
    a, b = np.triu_indices(len(inputs))
    state: Array = np.zeros((size, size, len(a)), complex)
    state[inputs[b], inputs[a], np.arange(len(a))] = 1  # the package stacks columns
    state = state.reshape(size * size, -1) if model["vectorized"] else state.T
    # One call a sample, so that no step straddles a jump of the signal.
    for index, values in enumerate(drive.samples.T):
        span = [index * drive.dt, (index + 1) * drive.dt]
        solver.model.signals = [package.Signal(value) for value in values], None
        state = package.solve_lmde(solver.model, span, state, **options).y[-1]
    state = solver.model.rotating_frame.operator_out_of_frame(
        span[1], np.reshape(state, (size, size, -1)).T if model["vectorized"] else state
    )
    result = np.zeros((size, size, len(inputs), len(inputs)), complex)
    result[..., b, a] = state.conj().T
    result[..., a, b] = np.moveaxis(state, 0, 2)
    return result
