"""This module goes through a program's noisy events, and twirls them block by block.

It is the bookkeeping around `formula`, which has the physics and defines B, D and G. Steps are held
(see `state`) until a `BlockEnd` says which ideal block they stand for. Steps that belong to no
block are compared with doing nothing. So the ends of blocks only choose the bases in which errors
are twirled, and no error is lost if a schedule does something else than the compiler meant.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qudit_compiler.circuit.entanglers import ENTANGLERS
from qudit_compiler.circuit.gate import padded
from qudit_compiler.circuit.native import Block, NativeProgram, block_matrix
from qudit_compiler.circuit.op import When, exclusive, track_rest
from qudit_compiler.noise import noisy
from qudit_compiler.noise.channel_errors import NEGLIGIBLE
from qudit_compiler.noise.noisy import Disturbance, Evolution, NoisyEvent, PauliNoise, PhaseGain
from qudit_compiler.noise.slow import SLOW
from qudit_compiler.noise.twirl import formula
from qudit_compiler.noise.twirl.state import DefiniteSites, HeldSteps, PendingNoise, SiteBasis
from qudit_compiler.pulse.channel import Channel
from qudit_compiler.pulse.platform import Source
from qudit_compiler.support.arrays import (
    Array,
    dagger,
    embedded,
    inside,
    kron,
    nearest_isometry,
    on_axes,
)

_ROUNDING = 1e-9  # an entry of an ideal gate that is no larger than this counts as 0


def twirl(
    events: Sequence[NoisyEvent], native: NativeProgram, outputs: Sequence[int]
) -> list[NoisyEvent]:
    """Return the events as ideal blocks, Pauli noise, leakage, unitary errors, readouts and resets.

    *Carried* phases are phases of levels that have not yet been counted as an error. Those that are
    left at the end count as an error on the sites that are `outputs`.
    """
    walk = _Walk(native)
    twirled: list[NoisyEvent] = []
    for event in events:
        twirled += walk.take(event)
    twirled += walk.finish(outputs)
    return twirled


class _Walk:
    """This takes the events in their order, and yields the twirled ones as blocks end."""

    def __init__(self, native: NativeProgram) -> None:
        self.native = native
        self.bases = {site: SiteBasis(len(levels)) for site, levels in native.levels.items()}
        self.definite = DefiniteSites(
            at_zero=native.at_rest(), collapsed=set(), free_phases=native.at_rest()
        )
        self.held = HeldSteps(native.levels)
        self.pending = PendingNoise()
        # The same channels come back in every round, so what follows from them is cached.
        self._unitary_part = cache(lambda channel: nearest_isometry(channel.kraus[0, :-1, :-1]))
        self._permutations = cache(lambda channel: channel.permutations(self._sizes(channel.sites)))
        self._disturbance_cache: dict[object, list[NoisyEvent]] = {}

    def take(self, event: NoisyEvent) -> Iterator[NoisyEvent]:
        """Take the next event, and yield the twirled events that it completes."""
        match event:
            case Disturbance(channel, when, unless):
                if channel.is_stray and not when:
                    unitary_error, channel = self._split_off_unitary(channel)
                    yield unitary_error
                self._place(Disturbance(channel, when, unless))
            case noisy.CouplingPhase(pair, phases):
                # The phases are exp(-i H), hence the sign. The last level is leakage, and is left
                # out.
                generator = self._on_values(pair, -np.diag(phases[:-1, :-1].ravel()))
                self.pending.couplings[pair] = self.pending.couplings.get(pair, 0) + generator
            case noisy.SlowPhase(site, by_source):
                diagonals = np.array([-np.diag(angles[:-1]) for angles in by_source.values()])
                generators = self._on_values((site,), diagonals)
                sourced = dict[Source | None, Array](zip(by_source, generators, strict=True))
                yield noisy.UnitaryError((site,), (self.bases[site].size,), sourced, SLOW)
            case PhaseGain():
                self._gain_phases(event)
            case Evolution():
                yield from self._hold_evolution(event)
            case noisy.BlockEnd(block):
                yield from self._end_block(block)
            case noisy.ResetError():
                yield from _reset_noise(event)
            case noisy.Measurement() | noisy.Reset():
                yield from self._collapse(event)
            case _:
                yield event

    def finish(self, outputs: Sequence[int]) -> Iterator[NoisyEvent]:
        """Yield the noise of all that is still held or pending, and of the outputs' phases."""
        yield from self._flush_pending(tuple(self.bases))
        for site in self.bases:
            yield from self._twirl_outside_blocks(site, self.held.conditions(site))
        yield from self._flush_pending(tuple(self.bases))  # what had to wait for those steps
        for site in outputs:
            yield from self._twirl_held((site,), (), carry_phases=False)

    def _sizes(self, sites: Sequence[int]) -> list[int]:
        return [self.bases[site].size for site in sites]

    def _gain_phases(self, event: PhaseGain) -> None:
        """Carry the phases along, or hold them if they have a condition or fall in a block."""
        basis, angles = self.bases[event.site], event.phases[:-1]
        if event.cause != "coherent" and not event.when:
            basis.phases_by_cause[event.cause] = basis.phases_by_cause.get(event.cause, 0) + angles
        if event.when or () in self.held.conditions(event.site):
            self.held.add(event)
        else:
            basis.carried = basis.carried * np.exp(1j * angles)

    def _hold_evolution(self, event: Evolution) -> Iterator[NoisyEvent]:
        """Hold a step, after twirling the held steps that conflict with it.

        Those are the steps with a different condition that can hold in the same shot.
        """
        for site in event.channel.sites:
            others = [
                when
                for when in self.held.conditions(site)
                if when != event.when and not exclusive(when, event.when)
            ]
            yield from self._twirl_outside_blocks(site, others)
        self.held.add(event)
        self.definite.collapsed.difference_update(event.channel.sites)

    def _end_block(self, block: Block) -> Iterator[NoisyEvent]:
        """Yield a block's noise and then the ideal block, and move its sites to their new bases."""
        yield from self._flush_pending(block.sites)
        groups = [block.sites] if block.gate else [(site,) for site in block.sites]
        for sites in groups:
            yield from self._twirl_held(sites, block.when, block)
        for site, basis in zip(block.sites, block.bases, strict=True):
            self.bases[site].matrix = basis.matrix
        kind = "gate" if block.gate else "barrier"
        track_rest(self.definite.at_zero, kind, block.sites, block.when)
        yield noisy.IdealBlock(block)
        yield from self._flush_pending(block.sites)  # what had to wait for the block's end

    def _collapse(self, event: noisy.Measurement | noisy.Reset) -> Iterator[NoisyEvent]:
        """Yield all the noise that comes before a readout or a reset, and then that event."""
        site = event.site
        yield from self._flush_pending((site,))
        if not event.when:
            self.held.drop_phases(site)
        yield from self._twirl_outside_blocks(site, self.held.conditions(site))
        if not event.when:
            self.definite.collapsed.add(site)
            self.definite.free_phases.add(site)
            if isinstance(event, noisy.Reset):
                self.bases[site].matrix = np.eye(self.bases[site].size, dtype=complex)
                self.definite.at_zero.add(site)
        yield event

    def _place(self, event: Disturbance) -> None:
        """Put a disturbance where it meets the levels that it would meet on the device.

        Within a local gate it is one of the gate's steps, and after an entangler it waits for the
        block's end. Otherwise it comes before the next block, as it always does if it is stray
        (see `Channel.is_stray`) or has a condition.
        """
        channel = event.channel
        is_plain = not (event.when or event.unless or channel.is_stray)
        steps = (step for site in channel.sites for step in self.held.unconditional(site))
        played = {step.channel.sites for step in steps if isinstance(step, Evolution)}
        if is_plain and len(channel.sites) == 1 and played == {channel.sites}:
            (site,) = channel.sites
            self.held.add(Evolution(channel, {site: np.zeros(self.bases[site].size + 1)}))
        elif is_plain and played:
            self.pending.after_block.append(event)
        else:
            key = channel.sites, event.when, event.unless
            self.pending.channels.setdefault(key, []).append(channel)

    def _split_off_unitary(self, channel: Channel) -> tuple[noisy.UnitaryError, Channel]:
        """Return the unitary part of a disturbance, and the channel that is left without it."""
        sizes = self._sizes(channel.sites)
        kept = [size + 1 for size in sizes]
        working = inside(sizes, kept)
        unitary = nearest_isometry(channel.kraus[0][np.ix_(working, working)])
        generator = self._on_values(channel.sites, formula.generator_of(unitary))
        error = noisy.UnitaryError(channel.sites, tuple(sizes), {None: generator}, channel.cause)
        return error, replace(channel, kraus=channel.kraus @ embedded(dagger(unitary), sizes, kept))

    def _on_values(self, sites: tuple[int, ...], on_levels: Array) -> Array:
        """Rewrite an H that acts on the levels now as one on the values before the open blocks."""
        states = kron([self._current_states(site) for site in sites])
        return np.asarray(dagger(states) @ on_levels @ states)

    def _current_states(self, site: int) -> Array:
        """Return D B after the unitary parts of a site's held steps that have no condition.

        A step on several sites is followed only as far as it permutes each one's levels.
        """
        states = self.bases[site].carried[:, None] * self.bases[site].matrix
        for step in self.held.unconditional(site):
            if isinstance(step, PhaseGain):
                states = np.exp(1j * step.phases[:-1, None]) * states
            elif len(step.channel.sites) == 1:
                turn = np.exp(1j * step.phases[site][:-1, None])
                states = turn * (self._unitary_part(step.channel) @ (turn.conj() * states))
            elif moves := self._permutations(step.channel):
                states = states[np.argsort(moves[step.channel.sites.index(site)])]
        return np.asarray(states)

    def _flush_pending(self, sites: tuple[int, ...]) -> Iterator[NoisyEvent]:
        """Yield the errors of the pending couplings and channels that touch any of these sites."""
        couplings, disturbances = self.pending.couplings, self.pending.channels
        for pair in [pair for pair in couplings if not set(sites).isdisjoint(pair)]:
            shape = tuple(self._sizes(pair))
            yield noisy.UnitaryError(pair, shape, {None: couplings.pop(pair)}, "idle ZZ")
        for key in [key for key in disturbances if not set(sites).isdisjoint(key[0])]:
            disturbed, when, unless = key
            channels = disturbances.pop(key)
            bases = [self.bases[site].matrix for site in disturbed]
            cache_key = (key, kron(bases).tobytes(), *channels)
            if cache_key not in self._disturbance_cache:
                noise = formula.disturbance_noise(disturbed, bases, channels, when, unless)
                self._disturbance_cache[cache_key] = noise
            yield from self._disturbance_cache[cache_key]

    def _twirl_outside_blocks(self, site: int, conditions: list[When]) -> Iterator[NoisyEvent]:
        """Yield the noise of a site's steps under these conditions, which no block will claim."""
        for when in conditions:
            yield from self._twirl_held((site,), when, carry_phases=not when)

    def _twirl_held(
        self,
        sites: tuple[int, ...],
        when: When,
        block: Block | None = None,
        *,
        carry_phases: bool = True,
    ) -> Iterator[NoisyEvent]:
        """Yield the noise of the steps held on some sites, against a block or doing nothing.

        Without `carry_phases`, no new D' is fitted: it is D under a condition, and else 1.
        """
        joined, steps = self.held.pop(sites, when)
        waiting, self.pending.after_block = self.pending.after_block, []
        for disturbance in waiting:
            self._place(disturbance)
        if block and not (block.gate or steps) and self._keeps_basis(block, sites[0]):
            return

        ideal, mixes_levels = self._ideal_action(sites, joined, when, block)
        carried = [self.bases[site].carried for site in joined]
        errors = formula.follow(ideal, carried, steps)
        free = self.definite.free_phases.intersection(joined)
        if free and any(isinstance(step, Evolution) for step in steps):
            self.definite.free_phases.difference_update(joined)
            if not ideal.is_fresh:
                carried = formula.choose_free_phases(ideal, carried, errors.basis, free)
                self._carry(joined, carried, ())
                errors = formula.follow(ideal, carried, steps)

        # None stands for D' = 1.
        carried_after = carried if when else None
        if carry_phases:
            carried_after = formula.fit_carried_phases(ideal, carried, errors.basis)
            self._carry(joined, carried_after, when)
        suspects = [entry for site in joined for entry in self.bases[site].phases_by_cause.items()]
        yield from formula.block_noise(ideal, errors, carried_after, when, suspects)
        if (ideal.is_fresh or mixes_levels) and not when:
            for site in joined:
                self.bases[site].phases_by_cause.clear()

    def _carry(self, sites: tuple[int, ...], diagonals: Sequence[Array], when: When) -> None:
        """Give sites new carried phases. Under a condition, hold the change for that branch."""
        for site, diagonal in zip(sites, diagonals, strict=True):
            if when:
                change = np.append(np.angle(diagonal / self.bases[site].carried), 0)
                self.held.add(PhaseGain(site, change, "coherent", when))
            else:
                self.bases[site].carried = diagonal

    def _keeps_basis(self, block: Block, site: int) -> bool:
        return np.array_equal(block.bases[block.sites.index(site)].matrix, self.bases[site].matrix)

    def _ideal_action(
        self, sites: tuple[int, ...], joined: tuple[int, ...], when: When, block: Block | None
    ) -> tuple[formula.IdealAction, bool]:
        """Return what should happen to the `joined` sites, and whether that mixes their levels.

        The block acts on the first of them, which are `sites`. The others should stay as they are.
        """
        is_local_gate = bool(block and block.gate) and len(joined) == 1
        is_fresh = is_local_gate and not when and sites[0] in self.definite.at_zero
        sizes = self._sizes(joined)
        gate, shape = self._ideal_gate(sites, block, is_fresh)
        gate = on_axes(gate, range(len(sites)), sizes)
        shape = shape + sizes[len(sites) :]
        level_bases = [self.bases[site].matrix for site in joined]
        before = kron(basis[:, :count] for basis, count in zip(level_bases, shape, strict=True))
        after = gate @ before
        # Decay during a local gate depends on the site's level. That is taken before the gate if
        # the site was on one level there, and else after it, where it is likelier to be on one.
        if len(joined) == 1 and not (is_fresh or joined[0] in self.definite.free_phases):
            level_bases = [after]
        # A gate that only permutes levels and gives them phases has one entry in each row.
        mixes_levels = bool(np.count_nonzero(np.abs(gate) > _ROUNDING) > len(gate))
        action = formula.IdealAction(joined, sizes, shape, before, after, level_bases, is_fresh)
        return action, mixes_levels

    def _ideal_gate(
        self, sites: tuple[int, ...], block: Block | None, is_fresh: bool
    ) -> tuple[Array, list[int]]:
        """Return G on the levels of `sites`, and for how many values of each site it holds.

        A block may count on a reset or a readout that an edited schedule has not kept. So it is
        the events, and not the block, that say whether a site is on one level.
        """
        site, sizes = sites[0], self._sizes(sites)
        identity = np.eye(sizes[0], dtype=complex)
        if not block:
            return identity, sizes
        if block.gate and (is_fresh or len(sites) > 1):
            entanglers = (ENTANGLERS[op.kind] for op in block.ops if op.is_entangler)
            on_all_levels = all(entangler.on_transitions for entangler in entanglers)
            matrix = block_matrix(block, self.native.levels_of(sites))
            return matrix, sizes if on_all_levels else list(block.gate.dimensions)
        on_values = padded(block.gate.matrix, sizes[0]) if block.gate else identity
        basis_after = block.bases[block.sites.index(site)].matrix
        matrix = basis_after @ on_values @ dagger(self.bases[site].matrix)
        if not block.gate and site in self.definite.collapsed:
            matrix = np.abs(matrix)  # phases mean nothing on one level
        return matrix, sizes


def _reset_noise(event: noisy.ResetError) -> Iterator[NoisyEvent]:
    """Yield the error of a reset as shifts X^x and leakage."""
    working = event.chances[:-1] + NEGLIGIBLE**2  # not all 0, even if the site has surely leaked
    shifts = working / working.sum()
    yield PauliNoise((event.site,), np.outer(shifts, np.eye(len(shifts))[0]), "reset", event.when)
    if event.chances[-1] > NEGLIGIBLE:
        yield noisy.Leakage(event.site, event.chances[-1], False, event.when)
