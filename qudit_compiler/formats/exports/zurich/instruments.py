"""This module checks a schedule against what the instruments can do, as of LabOne Q 26.7.

An analyser is the instrument that reads the sites out, and a kernel is a set of its integration
weights. SHF instruments make microwave signals, the HDAWG is a waveform generator, and the PQSC is
the controller that passes results between instruments.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.branches import Stretch
from qudit_compiler.formats.exports.zurich.options import LabOneOptions, longest_t1_us
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.support.errors import InputError, notice

# The SHF instruments, and an HDAWG beside them, have this sample time and this granularity.
SAMPLE_NS, GRANULARITY = 0.5, 16
# An analyser tells at most this many levels apart.
MOST_LEVELS = 4
# This is the longest readout that an analyser takes without its option LRT.
_MOST_READOUT_SAMPLES = 4096
# An analyser channel has so many integration units with the option 16W, and so many results.
_MOST_UNITS, _MOST_RESULTS = 16, 2**19
_LATENCY_NS = 600  # about what LabOne Q allows for feedback through a PQSC
_MOST_UNRELAXED = 0.01  # the share of level 1 that the wait between shots may leave unremarked


def repeats_of_a_sample(dt_ns: float) -> int:
    """Return how many of the instruments' samples make one of the schedule's."""
    repeats = round(dt_ns / SAMPLE_NS)
    if abs(repeats * SAMPLE_NS - dt_ns) > 1e-9:
        raise InputError(
            f"its instruments play a sample every {SAMPLE_NS} ns, so the target's dt_ns must "
            f"be that or a multiple, not {dt_ns:g}"
        )
    if repeats > 1:
        notice(
            f"the instruments do not have the target's sample rate of {1 / dt_ns:.3g} GSa/s, so "
            f"each sample is played {repeats} times at {1 / SAMPLE_NS:g} GSa/s"
        )
    return repeats


def check_readouts(port: str, readouts: Sequence[Instruction], shots: int) -> None:
    """Check the readouts of one analyser channel, which are in the order of time."""
    lengths: dict[int, int] = {}
    for step in readouts:
        if step.duration != lengths.setdefault(step.sites[0], step.duration):
            raise InputError(f"all readouts of site {step.sites[0]} must have one length")
        if (step.start - readouts[0].start) % GRANULARITY:
            raise InputError(
                f"the readouts on {port} must start a multiple of {GRANULARITY * SAMPLE_NS:g} ns "
                f"apart: compile for granularity = {GRANULARITY} at dt_ns = {SAMPLE_NS}"
            )
    if (results := shots * len({step.start for step in readouts})) > _MOST_RESULTS:
        notice(
            f"{port} is read {results:,} times, and an analyser holds {_MOST_RESULTS:,} results: "
            "export fewer shots, and run the experiment several times"
        )


def note_analyser_limits(port: str, kernel_counts: Sequence[int], longest: int) -> None:
    """Give a notice if an analyser channel has too many kernels, or too long a readout.

    `kernel_counts` has the number of kernels of each site. `longest` is the length of the longest
    tone or kernel, in samples.
    """
    if (units := sum(kernel_counts)) > _MOST_UNITS:
        notice(
            f"the {len(kernel_counts)} sites on {port} have {units} kernels, and an analyser "
            f"channel has at most {_MOST_UNITS} integration units: share them among more feedlines"
        )
    if longest > _MOST_READOUT_SAMPLES:
        notice(
            f"a readout on {port} takes {longest * SAMPLE_NS:g} ns, and an analyser plays and "
            f"integrates at most {_MOST_READOUT_SAMPLES * SAMPLE_NS:g} ns unless it has the option "
            "LRT, with which it tells only two levels apart. Give shorter readout_pulses and "
            "kernels, or a shorter readout_ns"
        )


def note_lone_generator() -> None:
    """Give the notice for an experiment that might run with no SHF instrument."""
    notice(
        f"the pulses are sampled at {1 / SAMPLE_NS:g} GSa/s. An HDAWG has that rate only in a "
        "setup with an SHF instrument, and otherwise plays them too fast, at 2.4 GSa/s"
    )


def note_missing_pulses(steps: Sequence[Instruction], options: LabOneOptions) -> None:
    """Say for which sites the experiment has only an empty pulse in place of the lab's."""

    def lacking(op: str, *given: Mapping[int, object]) -> list[int]:
        sites = {step.sites[0] for step in steps if step.op == op}
        return sorted(site for site in sites if not all(site in each for each in given))

    if sites := lacking("reset", options.reset_pulses):
        notice(
            f"LabOne Q has no reset, so the sites {sites} are not reset: give yours as "
            f"reset_pulses, or in place of the empty pulses reset_0 and so on, or "
            "compile with --resets never"
        )
    if sites := lacking(REMOVAL, options.removal_pulses):
        notice(
            f"no leakage is removed from the sites {sites}: give your pulses as removal_pulses, or "
            f"in place of the empty pulses remove_leakage_0 and so on"
        )
    if options.shots and (sites := lacking("acquire", options.readout_pulses, options.kernels)):
        notice(
            f"the results of the sites {sites} mean nothing until they have your readout_pulses "
            f"and kernels, in place of readout_0, kernel_0_0 and so on"
        )


def note_latency(stretches: Sequence[Stretch], readouts: Mapping[str, Instruction]) -> None:
    """Give a notice if a branch starts before its record can have arrived."""
    gaps = (stretch.start - readouts[stretch.key].end for stretch in stretches if stretch.key)
    if (gap_ns := SAMPLE_NS * min(gaps, default=math.inf)) < _LATENCY_NS:
        notice(
            f"a branch starts {gap_ns:g} ns after its readout. LabOne Q holds the program until "
            f"the result has arrived, about {_LATENCY_NS} ns through a PQSC, and that wait is "
            "not simulated: give the target that feedback_ns"
        )


def note_short_wait(program: Compiled, wait_ns: float) -> None:
    """Give a notice if a shot does not start from rest, as the simulation assumes."""
    t1_ns = 1000 * longest_t1_us(program)
    if t1_ns and (unrelaxed := math.exp(-wait_ns / t1_ns)) > _MOST_UNRELAXED:
        notice(
            f"a wait of {wait_ns / 1000:g} us leaves up to {unrelaxed:.0%} of level 1 for the next "
            "shot, and the simulation starts each shot from rest"
        )
