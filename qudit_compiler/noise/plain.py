"""This module gives a program plain Pauli noise, in place of the noise of a device.

That is a textbook model (`PlainNoise`), or the noise that a circuit's file states (`FileNoise`).
Either acts on the blocks of the native program, each of which is the native ops of one gate,
readout or reset. So it needs no schedule and no twirl.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from qudit_compiler.circuit.annotations import measured_observables
from qudit_compiler.circuit.gate import permutation_of
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import When
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.noise.noisy import (
    IdealBlock,
    Leakage,
    Measurement,
    NoisyEvent,
    PauliNoise,
    Reset,
)
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, expect, notice, one_of, quote

KINDS = ("shift", "phase", "depolarising", "gates")


@dataclass(frozen=True)
class PlainNoise:
    """This is a noise model in which, with the chance p, one of the errors of a kind strikes.

    All those errors are equally likely. "shift", "phase" and "depolarising" strike each data wire
    before each round, and all else is perfect. "gates" is circuit-level noise with no idle errors:
    depolarising noise follows each gate that has a pulse, and every measurement and reset may give
    a wrong value. Echoes get no noise, and nor do gates that are only phase shifts.

    In a program with no rounds, the noise on the data strikes each input wire once, at the start.
    """

    kind: str
    p: float

    @classmethod
    def parse(cls, text: str) -> PlainNoise:
        """Return the noise that a text such as "gates:0.01" names, or raise `InputError`."""
        expect("noise", text, str, "text such as 'gates:0.01'")
        kind, _, number = text.partition(":")
        kind = one_of("kind of noise", kind.lower().replace("izing", "ising"), KINDS)
        try:
            p = float(number)
        except ValueError:
            p = -1
        if not 0 <= p <= 1:
            raise InputError(
                f"noise is a kind and a chance from 0 to 1, as in {kind}:0.01, not {quote(text)}"
            )
        return cls(kind, p)

    def __str__(self) -> str:
        return f"{self.kind}:{self.p:g}"

    @property
    def description(self) -> str:
        return f"the plain Pauli noise {self}"

    @property
    def on_gates(self) -> bool:
        """Return whether the noise strikes gates, readouts and resets, and no waiting wire."""
        return self.kind == "gates"

    def probabilities(self, dimensions: tuple[int, ...]) -> Array:
        """Return the chance of each X^x Z^z, with an axis for each x and then for each z.

        For the kinds "shift" and "phase", `dimensions` must be those of a single qudit.
        """
        table = np.ones(dimensions * 2)
        if self.kind == "shift":
            table[:, 1:] = 0
        elif self.kind == "phase":
            table.T[:, 1:] = 0
        # The identity does not count among the errors that share p.
        table *= self.p / (table.sum() - 1)
        table.flat[0] = 1 - self.p
        return table


@dataclass(frozen=True)
class FileNoise:
    """This stands for the noise that the blocks carry as their tags."""

    description = "that of the circuit's own file"

    def __str__(self) -> str:
        return "file"


def parse_noise(text: str) -> PlainNoise | FileNoise:
    """Return the noise that a user's text names: "file", or a kind and a chance."""
    is_file = isinstance(text, str) and text.strip().lower() == "file"
    return FileNoise() if is_file else PlainNoise.parse(text)


def file_noise(native: NativeProgram) -> list[NoisyEvent]:
    """Return the ideal program's events, with the noise that its blocks carry.

    Leakage is as in deltakit-stim: a leaked qubit reads at random, depolarises the other qubit of a
    gate, and returns in a random state.
    """
    events: list[NoisyEvent] = []
    tables = cache(np.reshape)  # equal chances share one array
    has_leakage = any(getattr(block.tag, "leakage", "") == "leak" for block in native.blocks)
    for event in plain_noise(native, None):
        if isinstance(event, Measurement) and has_leakage:
            event = event._replace(table=np.vstack([event.table[:-1], [0.5, 0.5]]))
        elif isinstance(event, IdealBlock) and event.block.gate and len(event.block.sites) == 2:
            event = event._replace(spreads=has_leakage)
        events.append(event)
        if not (isinstance(event, IdealBlock) and isinstance(tag := event.block.tag, CarriedNoise)):
            continue
        sites = event.block.sites
        if tag.leakage in ("leak", "return"):
            events.append(Leakage(sites[0], tag.chances[0], back=tag.leakage == "return"))
        elif isinstance(reading := events[-2] if len(events) > 1 else None, Measurement):
            # Noise on a measurement has the chances of a right and of a flipped record.
            flips = np.array([tag.chances, tag.chances[::-1]])
            events[-2] = reading._replace(table=reading.table @ flips)
        elif not tag.leakage:
            chances = tables(tag.chances, (2,) * 2 * len(sites))
            events.append(PauliNoise(sites, chances, f"{len(sites)}-qubit noise"))
    return _with_heralds(events) if has_leakage else events


def has_file_heralds(native: NativeProgram) -> bool:
    """Return whether the blocks carry heralds of leakage."""
    return any(getattr(block.tag, "leakage", "") == "herald" for block in native.blocks)


def _with_heralds(events: list[NoisyEvent]) -> list[NoisyEvent]:
    """Give each herald to a measurement of its qubit, if no leak, return or reset lies between.

    A herald is a file's report of whether a qubit has leaked. The list is changed in place.
    """
    # These have, by site, what has come since it last could leak or return, and is not yet paired.
    readings: dict[int, int] = {}  # the index of a measurement
    misses: dict[int, float] = {}  # the chance that a herald misses a leak
    lone = 0  # the number of heralds with no measurement
    for index, event in enumerate(events):
        if isinstance(event, Measurement):
            site = event.site
            readings[site] = index
        elif isinstance(event, IdealBlock) and getattr(event.block.tag, "leakage", "") == "herald":
            assert isinstance(event.block.tag, CarriedNoise)
            site = event.block.sites[0]
            misses[site] = event.block.tag.chances[0]
        elif isinstance(event, Leakage | Reset):
            site = event.site
            readings.pop(site, None)
            if misses.pop(site, None) is not None:
                lone += 1
        else:
            continue
        if site in readings and site in misses:
            reading = events[readings[site]]
            assert isinstance(reading, Measurement)
            herald = np.zeros_like(reading.table)
            # The last row is that of a leaked qubit, and only such a qubit is reported.
            herald[-1] = (1 - misses.pop(site)) * reading.table[-1]
            events[readings.pop(site)] = reading._replace(herald=herald)
    lone += len(misses)
    if lone:
        notice(
            f"{lone:,} of the circuit's heralds have no measurement of their qubit before it can "
            "leak or return, so the decoder does not use them"
        )
    return events


def plain_noise(native: NativeProgram, noise: PlainNoise | None) -> list[NoisyEvent]:
    """Return the program's blocks as events with plain noise, or with none if it is None.

    Under the noise "gates", in an experiment that has observables and no input, each site starts
    with the error of a reset. That holds for any basis state, so a first gate that only permutes
    the site's values, and has no condition, adds no error.
    """
    starts_by_reset = bool(native.observables) and not native.ideal.references
    on_gates = noise is not None and noise.on_gates
    on_data = noise is not None and not noise.on_gates
    p = noise.p if noise and on_gates else 0.0  # the chance of a wrong readout or reset
    d = native.wires[0].wire.dimension
    probabilities = cache(PlainNoise.probabilities)
    events: list[NoisyEvent] = []

    def strike(
        sites: tuple[int, ...], dimensions: tuple[int, ...], cause: str, when: When = ()
    ) -> None:
        assert noise
        model = PlainNoise("shift", p) if cause == "reset" else noise
        events.append(PauliNoise(sites, probabilities(model, dimensions), cause, when))

    if on_data and not (native.rounds or native.ideal.references) and measured_observables(native):
        raise InputError(
            f"the noise {noise} strikes the data before each round, and no rounds that repeat were "
            "found in this circuit; use the noise 'gates', a target, or that of its file"
        )
    if on_data and not native.rounds:
        for wire in native.wires:
            if wire.wire.input:
                strike((wire.start.site,), (wire.wire.dimension,), "data noise")
    if on_gates and starts_by_reset:
        for site, levels in native.levels.items():
            strike((site,), (len(levels),), "reset")
    unstarted = set(native.levels) if starts_by_reset else set()
    for block in native.blocks:
        site, kind = block.sites[0], block.kind
        is_struck = not block.echo and any(op.is_pulse for op in block.ops)
        if block.gate and not unstarted.isdisjoint(block.sites):
            unstarted.difference_update(block.sites)
            is_struck &= len(block.sites) > 1 or bool(block.when) or not permutation_of(block.gate)
        if kind == "measure":
            # The level -1 stands for leakage. The max(values) wrong values share the chance p.
            values, levels = block.ops[0].values, (*native.levels[site], -1)
            table = np.full((len(levels), max(values) + 1), p / max(values))
            table[range(len(table)), [values[level] for level in levels]] = 1 - p
            events.append(Measurement(site, block.ops[0].key, table, block.when))
        elif kind == "reset":
            events.append(Reset(site, block.when))
        events.append(IdealBlock(block))
        if on_gates and block.gate and is_struck:
            strike(block.sites, block.gate.dimensions, "gate noise", block.when)
        elif on_gates and kind == "reset":
            strike(block.sites, (len(native.levels[site]),), "reset", block.when)
        elif on_data and block.round:
            strike(block.sites, (d,), "data noise")
    return events
