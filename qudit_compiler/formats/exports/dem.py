"""This module writes a program's detector error model.

That is a list of faults, each with its probability and the detectors and observables that it
changes. The faults of one channel exclude each other, so they count as independent only to first
order in their probabilities. For qubits the model is Stim's. For qudits it is the same text mod d,
in which `D3=2` says that a fault adds 2 to detector 3.
"""

from __future__ import annotations

import itertools

from scipy import sparse

from qudit_compiler.formats.exports.detectors import Detected
from qudit_compiler.formats.exports.to_stim import circuit_text
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.engines.error_analysis import error_model, has_linear_feedback
from qudit_compiler.support.errors import InputError, at


def dem_text(program: Compiled, noise: str | None) -> str:
    """Return the detector error model under `noise`, or under the target's noise if it is None."""
    with at("this program has no detector error model"):
        if not (noise or program.schedule):
            raise InputError("it has no pulses, so give plain noise")
        source = Detected.of(program, noise)
        if not source.detectors:
            raise InputError("it has no detectors; declare some, or take a code's part 'memory'")
        if not has_linear_feedback(source.program.native):
            raise InputError(
                "it has conditions on more than one bit; for a code, compile with the "
                "recovery 'frame'"
            )
        body = _of_qubits(source) if source.circuit.dimension == 2 else _of_qudits(source)
    return "\n".join([*(f"# {note}" for note in source.notes), body, ""])


def _of_qubits(source: Detected) -> str:
    """Return Stim's model of the circuit. Faults are split into graph edges if they all can be."""
    import stim

    analyse = stim.Circuit(circuit_text(source)).detector_error_model
    try:
        return str(analyse(approximate_disjoint_errors=True, decompose_errors=True))
    except ValueError:
        try:
            return str(analyse(approximate_disjoint_errors=True))
        except ValueError as error:  # such as noise that is more than fully mixing
            raise InputError(f"Stim says: {str(error).splitlines()[0]}") from None


def _of_qudits(source: Detected) -> str:
    """Return the model mod d: a line for the dimension, each fault, detector and observable."""
    model = error_model(source.circuit, source.detectors, source.observables)[0]
    chances, *effect_parts = model.mechanisms()
    effects = sparse.hstack(effect_parts, "csr")
    names = [f"D{k}" for k in range(model.detectors)] + [f"L{k}" for k in range(model.observables)]
    terms = [
        f"{names[k]}={v}"
        for k, v in zip(effects.indices.tolist(), effects.data.tolist(), strict=True)
    ]
    # Each row of `effects` is a fault, and `indptr` says which of the terms belong to it.
    spans = zip(chances.tolist(), itertools.pairwise(effects.indptr.tolist()), strict=True)
    return "\n".join(
        [
            f"dimension {model.dimension}",
            *(f"error({p:.6g}) {' '.join(terms[a:b])}" for p, (a, b) in spans),
            *(
                f"detector({place}) D{k}".replace("()", "")
                for k, place in enumerate(source.coordinates)
            ),
            *(f"logical_observable L{k}" for k in range(model.observables)),
        ]
    )
