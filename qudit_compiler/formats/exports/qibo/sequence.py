"""This module turns a schedule into a Qibolab `PulseSequence`, with a channel for each frame.

For the quadratures I and Q, a pulse's relative phase p and its channel's frequency f, a rack emits
Re[(I + iQ) exp(i (2 pi f t + p))]. That is our convention, so I + iQ is our waveform and p the sum
of its frame's shifts. Qibolab's emulator has the other sign of Q, and gets the conjugate.
"""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.ports import note_common_tones, phased_plays, pulsed_schedule
from qudit_compiler.formats.exports.qibo.channels import QibolabOptions, Rack
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support.arrays import Array, wrap
from qudit_compiler.support.errors import InputError, notice, quote
from qudit_compiler.support.foreign import optional_module

# Qblox and Quantum Machines have a time grid of 4 ns. Quantum Machines also needs pulses of at
# least 16 ns.
_GRID_NS, _SHORTEST_NS = 4, 16
_FOR_RACKS = "dt_ns = 1, granularity = 4 and min_samples = 16"
# Times that differ by no more than this count as equal.
_ROUNDING_NS = 1e-6


class _Timed(NamedTuple):
    """This is an element of the sequence, in Qibolab's JSON. An acquisition has a record's key."""

    start_ns: float
    duration_ns: float
    channel: str
    element: dict[str, Any]
    key: str = ""


def qibolab_sequence(program: Compiled, options: QibolabOptions) -> Any:
    """Return the `PulseSequence`, whose acquisitions are in the order of the `measure` ops."""
    qibolab = optional_module("qibolab", "Qibolab", extra="qibolab")
    return qibolab.PulseSequence.load(qibolab_document(program, options)["sequence"])


def qibolab_document(program: Compiled, options: QibolabOptions) -> dict[str, Any]:
    """Return the content of qibolab.json, for which Qibolab need not be installed."""
    schedule = pulsed_schedule(program)
    if platform_of(program.target).is_read_by_light:
        raise InputError("its instruments have no detection of ions; export the 'samples'")
    plays = list(phased_plays(schedule))
    rack = Rack(program, dict.fromkeys(schedule.frames[step.frame] for step, _ in plays), options)
    repeats = _repeats_of_a_sample(schedule.dt_ns, rack)
    envelopes = {
        name: _envelope((samples.conj() if rack.is_emulator else samples).repeat(repeats))
        for name, samples in schedule.waveforms.items()
    }
    timed = []
    for step, phase in plays:
        duration_ns = step.duration * schedule.dt_ns
        pulse = _pulse(duration_ns, 1.0, envelopes[step.waveform], float(wrap(phase)))
        channel = rack.channels[schedule.frames[step.frame]]
        timed.append(_Timed(step.start * schedule.dt_ns, duration_ns, channel, pulse))
    for step in (step for step in schedule.instructions if step.key):
        timed += _readout(step, schedule.dt_ns, rack)
    keys = [op.key for op in program.native.ops if op.key]
    sequence = _with_delays(timed, keys)
    _note_what_is_missing(program, schedule, rack)
    _note_timing(schedule, rack)
    rack.note_differences()
    note_common_tones(program)
    fields = {"sampling_rate_ghz": repeats / schedule.dt_ns, "updates": [rack.updates()]}
    return stamped("qibolab", fields | {"records": keys, "sequence": sequence})


def _repeats_of_a_sample(dt_ns: float, rack: Rack) -> int:
    rate = rack.platform.sampling_rate if rack.platform else 1 / dt_ns
    repeats = round(dt_ns * rate)
    if not math.isclose(repeats, dt_ns * rate):
        raise InputError(
            f"the platform plays a sample every {1 / rate:g} ns, so the target's dt_ns must be "
            f"that or a multiple, not {dt_ns:g}"
        )
    return int(repeats)


def _envelope(samples: Array) -> dict[str, str]:
    """Return a `Custom` envelope. Qibolab stores an array as a .npy file in base 64."""

    def stored(quadrature: Array) -> str:
        np.save(file := io.BytesIO(), np.ascontiguousarray(quadrature, float))
        return base64.standard_b64encode(file.getvalue()).decode()

    return {"kind": "custom", "i_": stored(samples.real), "q_": stored(samples.imag)}


def _pulse(
    duration_ns: float, amplitude: float, envelope: dict[str, str], phase: float = 0.0
) -> dict[str, Any]:
    fields = {"duration": duration_ns, "amplitude": amplitude, "relative_phase": phase}
    return {"kind": "pulse"} | fields | {"envelope": envelope}


def _readout(step: Instruction, dt_ns: float, rack: Rack) -> Iterator[_Timed]:
    """Yield the platform's own measurement, or else a placeholder of amplitude 0."""
    site, start_ns, duration_ns = step.sites[0], step.start * dt_ns, step.duration * dt_ns
    if not (native := rack.native(site, "MZ")):
        element = {
            "kind": "readout",
            "acquisition": {"kind": "acquisition", "duration": duration_ns},
            "probe": _pulse(duration_ns, 0.0, {"kind": "rectangular"}),
        }
        yield _Timed(start_ns, duration_ns, rack.acquisition_channel(site), element, step.key)
        return
    if native.duration > duration_ns + _ROUNDING_NS:
        raise InputError(
            f"the platform's measurement of site {site} lasts {native.duration:g} ns, and the "
            f"target's readout_ns leaves it {duration_ns:g} ns; compile with your own time"
        )
    if len(native.acquisitions) != 1:
        raise InputError(f"the platform's measurement of site {site} must acquire exactly once")
    times: dict[str, float] = {}
    for channel, element in native.align_to_delays():
        time = times.get(channel, start_ns)
        times[channel] = time + element.duration
        key = step.key if element.kind in ("readout", "acquisition") else ""
        yield _Timed(time, element.duration, channel, element.model_dump(mode="json"), key)


def _with_delays(timed: list[_Timed], keys: list[str]) -> list[list[Any]]:
    """Return the sequence as pairs of a channel and an element, with delays in the gaps.

    Each channel keeps its order in time, and the acquisitions come in the order of `keys`.
    """
    number = {key: index for index, key in enumerate(keys)}
    by_channel: dict[str, list[_Timed]] = {}
    for each in sorted(timed, key=lambda each: each.start_ns):
        by_channel.setdefault(each.channel, []).append(each)
    # Each part ends in its acquisition. The last one has what follows all those on its channel.
    parts: list[list[list[Any]]] = [[] for _ in range(len(keys) + 1)]
    for channel, elements in by_channel.items():
        part, free_ns = list[list[Any]](), 0.0
        for each in elements:
            if (gap_ns := each.start_ns - free_ns) < -_ROUNDING_NS:
                raise InputError(f"two instructions overlap on the channel {quote(channel)}")
            if gap_ns > _ROUNDING_NS:
                part.append([channel, {"kind": "delay", "duration": gap_ns}])
            part.append([channel, each.element])
            free_ns = each.start_ns + each.duration_ns
            if each.key:
                parts[number[each.key]], part = part, []
        parts[-1] += part
    return [entry for part in parts for entry in part]


def _note_what_is_missing(program: Compiled, schedule: Schedule, rack: Rack) -> None:
    def sites_of(op: str) -> list[int]:
        return sorted({step.sites[0] for step in schedule.instructions if step.op == op})

    if rack.platform is None:
        notice(
            "no platform was given, so the channels have Qibolab's usual names, and any readout "
            "has amplitude 0. The pulses are for a rack: the emulator has the other sign of Q, and "
            "needs export('qibolab', platform=...)"
        )
    elif silent := [site for site in sites_of("acquire") if not rack.native(site, "MZ")]:
        notice(f"the platform has no MZ for the sites {silent}, so their readouts have amplitude 0")
    if sites := sites_of("reset"):
        notice(f"Qibolab has no reset, so the sites {sites} only wait: compile with --resets never")
    if sites := sites_of(REMOVAL):
        notice(f"Qibolab has no leakage removal, so the sites {sites} only wait")
    if sites := [site for site in sites_of("acquire") if max(program.native.levels[site]) > 1]:
        notice(
            f"Qibolab discriminates only two levels, and the sites {sites} use more: acquire "
            "with INTEGRATION, and turn the results into levels with your own classifier"
        )


def _note_timing(schedule: Schedule, rack: Rack) -> None:
    if rack.is_emulator:
        return
    steps = [step for step in schedule.instructions if step.waveform or step.key]
    starts, lengths = schedule.dt_ns * np.array([[s.start, s.duration] for s in steps]).T.reshape(
        2, -1
    )
    is_on_grid = not (starts % _GRID_NS).any() and not (lengths % _GRID_NS).any()
    has_usual_rate = rack.platform is not None or schedule.dt_ns == 1
    if not (is_on_grid and has_usual_rate and (lengths >= _SHORTEST_NS).all()):
        notice(
            "Qibolab plays Qblox and Quantum Machines at 1 GSa/s, on a grid of 4 ns, and these "
            f"pulses are not made for that: compile for a target with {_FOR_RACKS}"
        )
    if rack.has_controller("QmController"):
        notice(
            "the driver for Quantum Machines in Qibolab 0.2.17 makes each delay 4 ns longer, and "
            "at least 16 ns, so channels drift apart: check the times in its simulator"
        )
