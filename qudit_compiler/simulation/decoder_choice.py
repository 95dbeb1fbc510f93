"""This module says whether a run can afford the trellis decoder, and which heralds it records.

The trellis is more accurate than the quick decoders, and slower. The choice `auto` takes it if
there is time to decode enough shots. A herald is a readout's report that its site has leaked.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from qudit_compiler.circuit.annotations import needs_decoder
from qudit_compiler.decoding.decoders import Auto, BatchDecoder
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.noise.plain import FileNoise, PlainNoise, has_file_heralds
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.simulation.engines.choice import DEFAULT_SHOTS

_USUAL_US = 2e7  # the time that decoding may take by default
_PATIENT_US = 6e7  # the time that it may take where a precision is asked for
_FEWEST_FAILURES = 100  # so many failures give the logical error rate to a tenth of itself
_PILOT_SHOTS = 20_000  # the most shots of the pilot run, which estimates the rate of failures
_TYPICAL_GAIN = 0.5  # the failures of the trellis over those of a quick decoder


def auto_for(shots: int | None, precision: float | None) -> Auto:
    """Return the choice `auto` of a run with these settings."""
    return Auto(partial(_can_afford, shots, precision))


def _can_afford(
    shots: int | None,
    precision: float | None,
    model: ErrorModel,
    quick: BatchDecoder,
    trellis: BatchDecoder,
) -> bool:
    """Return whether the trellis has time for all the shots, or for enough of them to fail."""
    from qudit_compiler.simulation.engines.fault_sampler import FaultSampler  # it loads Numba

    allowed_us = _PATIENT_US if precision else _USUAL_US
    affordable = allowed_us / max(trellis.decode_time_us, 1e-3)  # shots
    if shots and (affordable >= shots or not precision):
        return affordable >= shots
    if not precision and affordable >= DEFAULT_SHOTS["frames"]:
        return True
    pilot_shots = round(min(affordable, _PILOT_SHOTS)) + 1
    rng = np.random.default_rng(0)
    values = FaultSampler(model, np.zeros(model.detectors + model.observables)).sample(
        pilot_shots, rng
    )
    detection_events, observables = np.hsplit(values, [model.detectors])
    quick_failure_rate = (quick.decode(detection_events) != observables).any(1).mean()
    failures = _TYPICAL_GAIN * affordable * quick_failure_rate
    # With n failures, the relative standard error is about 1 / sqrt(n).
    return bool(failures >= (precision**-2 if precision else _FEWEST_FAILURES))


def heralds_of(program: Compiled, stated: PlainNoise | FileNoise | None) -> frozenset[str]:
    """Return the keys of the records that may report leakage, under the `stated` noise if any.

    Only a decoder reads heralds, so a record that some condition tests has none.
    """
    native = program.native
    sizes = set(map(len, program.native.levels.values()))
    has_decoder = needs_decoder(native) and native.observables
    if not has_decoder or sizes != {native.wires[0].wire.dimension}:
        return frozenset()
    if isinstance(stated, FileNoise):
        can_report = has_file_heralds(native)
    elif stated or not program.schedule:
        can_report = False
    else:
        platform = platform_of(program.target)
        read_sites = {op.sites[0] for op in native.ops if op.key}
        can_report = any(
            platform.herald_chances(s, native.levels[s]) is not None for s in read_sites
        )
    tested = {key for block in native.blocks for key, _ in block.when}
    return frozenset(native.keys if can_report else ()) - tested
