"""The Pauli twirl: from integrated pulses to ideal blocks with Pauli noise and leakage.

The channels that run during a block give its errors (see `channel_errors`). What the product of
their likeliest Kraus operators lacks of the ideal block is one more error. Phases on the levels are
no error yet: they are carried along in the basis, where they add up or cancel until a gate mixes
levels.

So the hints only choose the bases in which errors are twirled, and none is lost. Errors that are
unitary are not twirled yet, since they may add up or cancel from block to block.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from qudit_compiler.algebra.pauli import pauli_weights
from qudit_compiler.circuit.entanglers import ENTANGLERS
from qudit_compiler.circuit.gate import eigenphases, padded
from qudit_compiler.circuit.native import Block, NativeProgram, block_matrix
from qudit_compiler.circuit.op import When, exclusive, track_rest
from qudit_compiler.noise import noisy
from qudit_compiler.noise.channel_errors import NEGLIGIBLE, Errors
from qudit_compiler.noise.noisy import Disturbance, Evolution, NoisyEvent, PauliNoise, PhaseGain
from qudit_compiler.noise.slow import SLOW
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

_INTERFERING = 3e-7, 0.2  # the least and the greatest error of a block that stays a unitary


def twirl(
    events: Sequence[NoisyEvent], native: NativeProgram, outputs: Sequence[int]
) -> list[NoisyEvent]:
    """Phases that are left at the end count on the sites that are `outputs`."""
    twirler = _Twirler(native)
    return [*(new for event in events for new in twirler.take(event)), *twirler.finish(outputs)]


class _Twirler:
    def __init__(self, native: NativeProgram) -> None:
        self.native, self.sizes = native, {site: len(own) for site, own in native.levels.items()}
        self.bases = {site: np.eye(size, dtype=complex) for site, size in self.sizes.items()}
        self.carried = {site: np.ones(size, complex) for site, size in self.sizes.items()}
        self.fresh = native.at_rest()  # sites whose value is 0
        self.read: set[int] = set()  # sites on one level, whose phases do not matter
        self.free = native.at_rest()  # sites that were on one level when their held steps began
        # What has run since each site's last block, in order and by condition.
        self.held: dict[int, dict[When, list[tuple[int, Evolution | PhaseGain]]]] = {
            s: {} for s in self.sizes
        }
        self.unitary = cache(lambda channel: nearest_isometry(channel.kraus[0, :-1, :-1]))
        self.permutations = cache(lambda c: c.permutations([self.sizes[s] for s in c.sites]))
        self.count = itertools.count()
        # Phases from drift and couplings since a gate last mixed the levels, for the budget.
        self.unwanted: dict[int, dict[str, Array]] = {site: {} for site in self.sizes}
        self.disturbances: dict[tuple[tuple[int, ...], When, tuple[When, ...]], list[Channel]] = {}
        self.couplings: dict[tuple[int, ...], Array] = {}  # their generators, as they gather
        self.known: dict[object, list[NoisyEvent]] = {}
        self.late: list[Disturbance] = []  # those that follow an entangler whose block is open

    def take(self, event: NoisyEvent) -> Iterator[NoisyEvent]:
        match event:
            case Disturbance(channel, when, unless):
                if channel.is_stray and not when:
                    channel = yield from self._unitary_apart(channel)
                self._place(Disturbance(channel, when, unless))
            case noisy.CouplingPhase(pair, phases):
                generator = self._generator(pair, -np.diag(phases[:-1, :-1].ravel()))
                self.couplings[pair] = self.couplings.get(pair, 0) + generator
            case noisy.SlowPhase(site, by_source):
                diagonals = np.array([-np.diag(own[:-1]) for own in by_source.values()])
                generators = self._generator((site,), diagonals)
                sourced = dict[Source | None, Array](zip(by_source, generators, strict=True))
                yield noisy.UnitaryError((site,), (self.sizes[site],), sourced, SLOW)
            case PhaseGain(site, phases, cause, when):
                if cause != "coherent" and not when:
                    self.unwanted[site][cause] = self.unwanted[site].get(cause, 0) + phases[:-1]
                if when or () in self.held[site]:
                    self._hold(event, (site,))
                else:
                    self.carried[site] = self.carried[site] * np.exp(1j * phases[:-1])
            case Evolution(channel, _, when):
                for site in channel.sites:
                    others = [w for w in self.held[site] if w != when and not exclusive(w, when)]
                    yield from self._close(site, others)
                self._hold(event, channel.sites)
                self.read.difference_update(channel.sites)
            case noisy.BlockEnd(block):
                yield from self._disturb(block.sites)
                for sites in [block.sites] if block.gate else [(site,) for site in block.sites]:
                    yield from self._settle(sites, block.when, block)
                self.bases |= {
                    s: basis.matrix for s, basis in zip(block.sites, block.bases, strict=True)
                }
                track_rest(self.fresh, "gate" if block.gate else "barrier", block.sites, block.when)
                yield noisy.IdealBlock(block)
                yield from self._disturb(block.sites)  # those that were late
            case noisy.ResetError(site, chances, when):
                shifts = (chances[:-1] + NEGLIGIBLE**2) / (chances[:-1] + NEGLIGIBLE**2).sum()
                yield PauliNoise((site,), np.outer(shifts, np.eye(len(shifts))[0]), "reset", when)
                if chances[-1] > NEGLIGIBLE:
                    yield noisy.Leakage(site, chances[-1], False, when)
            case noisy.Measurement() | noisy.Reset():
                yield from self._disturb((event.site,))
                for when, steps in list(self.held[event.site].items()) if not event.when else ():
                    if all(isinstance(step, PhaseGain) for _, step in steps):
                        del self.held[event.site][when]
                yield from self._close(event.site, list(self.held[event.site]))
                if isinstance(event, noisy.Reset) and not event.when:
                    self.bases[event.site] = np.eye(self.sizes[event.site], dtype=complex)
                    self.fresh.add(event.site)
                if not event.when:
                    self.read.add(event.site)
                    self.free.add(event.site)
                yield event
            case _:
                yield event

    def finish(self, outputs: Sequence[int]) -> Iterator[NoisyEvent]:
        yield from self._disturb(tuple(self.sizes))
        for site in self.sizes:
            yield from self._close(site, list(self.held[site]))
        yield from self._disturb(tuple(self.sizes))  # those that were late
        for site in outputs:
            yield from self._settle((site,), (), carry=False)

    def _place(self, event: Disturbance) -> None:
        """Put a disturbance where it meets the levels that it would meet on the device.

        Within a local gate it is one of the gate's steps, and after an entangler it waits for the
        block's end. Otherwise it comes before the next block.
        """
        channel = event.channel
        is_plain = not (event.when or event.unless or channel.is_stray)
        steps = (step for site in channel.sites for _, step in self.held[site].get((), ()))
        played = {step.channel.sites for step in steps if isinstance(step, Evolution)}
        if is_plain and len(channel.sites) == 1 and played == {channel.sites}:
            (site,) = channel.sites
            self._hold(Evolution(channel, {site: np.zeros(self.sizes[site] + 1)}), channel.sites)
        elif is_plain and played:
            self.late.append(event)
        else:
            key = channel.sites, event.when, event.unless
            self.disturbances.setdefault(key, []).append(channel)

    def _unitary_apart(self, channel: Channel) -> Generator[NoisyEvent, None, Channel]:
        """Gives the unitary part of a disturbance, and returns the rest."""
        sizes = [self.sizes[site] for site in channel.sites]
        kept = [size + 1 for size in sizes]
        unitary = nearest_isometry(channel.kraus[0][np.ix_(*[inside(sizes, kept)] * 2)])
        generator = self._generator(channel.sites, _logarithm(unitary, fresh=False))
        yield noisy.UnitaryError(channel.sites, tuple(sizes), {None: generator}, channel.cause)
        return replace(channel, kraus=channel.kraus @ embedded(dagger(unitary), sizes, kept))

    def _generator(self, sites: tuple[int, ...], on_levels: Array) -> Array:
        """H on the values before the sites' open blocks, for one that acts on their levels now."""
        bases = []
        for site in sites:
            basis = self.carried[site][:, None] * self.bases[site]
            for _, step in self.held[site].get((), ()):
                if isinstance(step, PhaseGain):
                    basis = np.exp(1j * step.phases[:-1, None]) * basis
                elif len(step.channel.sites) == 1:
                    turn = np.exp(1j * step.phases[site][:-1, None])
                    basis = turn * (self.unitary(step.channel) @ (turn.conj() * basis))
                elif moves := self.permutations(step.channel):
                    basis = basis[np.argsort(moves[step.channel.sites.index(site)])]
            bases.append(basis)
        whole = kron(bases)
        return np.asarray(dagger(whole) @ on_levels @ whole)

    def _hold(self, event: Evolution | PhaseGain, sites: tuple[int, ...]) -> None:
        entry = next(self.count), event
        for site in sites:
            self.held[site].setdefault(event.when, []).append(entry)

    def _close(self, site: int, conditions: list[When]) -> Iterator[NoisyEvent]:
        """What has run under these conditions belongs to no block that is still to end."""
        for when in conditions:
            yield from self._settle((site,), when, carry=not when)

    def _disturb(self, sites: tuple[int, ...]) -> Iterator[NoisyEvent]:
        """Disturbances gather until a block ends on their sites, so coherent ones add up."""
        for pair in [pair for pair in self.couplings if not set(sites).isdisjoint(pair)]:
            shape = tuple(self.sizes[site] for site in pair)
            yield noisy.UnitaryError(pair, shape, {None: self.couplings.pop(pair)}, "idle ZZ")
        for key in [key for key in self.disturbances if not set(sites).isdisjoint(key[0])]:
            (members, when, unless), channels = key, self.disturbances.pop(key)
            bases, sizes = [self.bases[s] for s in members], [self.sizes[s] for s in members]
            start = kron(bases)
            whole = (key, start.tobytes(), *channels)
            if whole not in self.known:
                errors = Errors(members, sizes, start, sizes, bases)
                for channel in channels:
                    errors.follow(channel)
                left, cause = dagger(start) @ errors.basis, channels[-1].cause
                errors.add(cause, pauli_weights((left @ errors.damping)[None], sizes))
                self.known[whole] = [*errors.events(when, unless, cause, _infidelity(left))]
            yield from self.known[whole]

    def _settle(
        self, sites: tuple[int, ...], when: When, block: Block | None = None, *, carry: bool = True
    ) -> Iterator[NoisyEvent]:
        """The error of what has run on some sites, against a block or against doing nothing."""
        members, steps = self._release(sites, when)
        if block and not (block.gate or steps) and self._keeps_basis(block, sites[0]):
            return
        sizes = [self.sizes[site] for site in members]
        # A site that is known to hold 0 is judged on that value alone.
        fresh = (
            bool(block and block.gate and not when and members == (sites[0],))
            and sites[0] in self.fresh
        )
        ideal, shape = self._ideal(sites, block, fresh)
        ideal, shape = on_axes(ideal, range(len(sites)), sizes), shape + sizes[len(sites) :]
        plain = kron(self.bases[site][:, :n] for site, n in zip(members, shape, strict=True))
        end, level_bases = ideal @ plain, [self.bases[site] for site in members]
        # Decay during a local gate depends on the level at the end that is likelier to have one.
        if len(members) == 1 and not (fresh or members[0] in self.free):
            level_bases = [end]
        errors = self._follow(members, steps, plain, shape, level_bases)
        if any(isinstance(step, Evolution) for step in steps) and self.free & {*members}:
            if not fresh:
                match = (errors.basis @ dagger(plain)) * (end @ dagger(plain)).conj()
                self._choose_gauge(members, match.reshape(-1, *sizes))
                errors = self._follow(members, steps, plain, shape, level_bases)
            self.free.difference_update(members)
        weights = np.where(np.arange(end.shape[1]) * fresh, 1e-5, 1)
        overlap = (errors.basis * end.conj() @ weights).reshape(sizes)
        if carry:
            fitted = _local_phases(overlap, [self.carried[site] for site in members])
            for site, new in zip(members, fitted, strict=True):
                if when:  # only that branch has them
                    extra = np.append(np.angle(new / self.carried[site]), 0)
                    self._hold(PhaseGain(site, extra, "coherent", when), (site,))
                else:
                    self.carried[site] = new
            end = reduce(np.kron, fitted)[:, None] * end
        elif when:
            end = reduce(np.kron, (self.carried[site] for site in members))[:, None] * end
        left = dagger(end) @ errors.basis
        coherent = 1 - abs(left[0, 0]) ** 2 if fresh else _infidelity(left)
        main = self._blame(members, coherent)
        if not when and shape == sizes and _INTERFERING[0] < coherent < _INTERFERING[1]:
            yield noisy.UnitaryError(members, tuple(sizes), {None: _logarithm(left, fresh)}, main)
            left, coherent = np.eye(len(left)), 0
        if fresh:
            errors.add(main, np.outer(np.abs(left[:, 0]) ** 2, np.eye(len(left))[0]))
        else:
            errors.add(main, pauli_weights((left @ errors.damping)[None], shape))
        if fresh or np.count_nonzero(np.abs(ideal) > 1e-9) > len(ideal):
            self.unwanted |= {site: {} for site in members if not when}
        yield from errors.events(when, (), main, coherent)

    def _keeps_basis(self, block: Block, site: int) -> bool:
        return np.array_equal(block.bases[block.sites.index(site)].matrix, self.bases[site])

    def _follow(
        self,
        sites: tuple[int, ...],
        steps: list[Evolution | PhaseGain],
        plain: Array,
        shape: list[int],
        level_bases: list[Array],
    ) -> Errors:
        carried = reduce(np.kron, (self.carried[site] for site in sites))
        sizes = [self.sizes[site] for site in sites]
        errors = Errors(sites, sizes, carried[:, None] * plain, shape, level_bases)
        for step in steps:
            own = step.phases if isinstance(step, Evolution) else {step.site: step.phases}
            angles = (own[s][:-1] if s in own else np.zeros(self.sizes[s]) for s in sites)
            phases = np.exp(1j * reduce(np.add.outer, angles).ravel())
            if isinstance(step, Evolution):
                errors.follow(step.channel, phases)
            else:
                errors.basis = phases[:, None] * errors.basis
        return errors

    def _choose_gauge(self, sites: tuple[int, ...], match: Array) -> None:
        """A site on one level may be given any phases, so it gets those that fit its next gate.

        `match` is the gate times the ideal one's conjugate, entry by entry, with an axis for each
        site's level before it. The phases are the null vector of a connection Laplacian.
        """
        for axis, site in [(a, s) for a, s in enumerate(sites, 1) if s in self.free] * len(sites):
            rows = np.moveaxis(match, axis, 1).reshape(len(match), self.sizes[site], -1).sum(2)
            links = dagger(rows) @ rows
            laplacian = np.diag(np.abs(links).sum(1) + 1e-6) - links
            phases = np.linalg.solve(laplacian, 0.4 ** np.arange(len(links)))
            phases = np.exp(1j * np.angle(phases))
            self.carried[site] = self.carried[site] * phases
            match = np.moveaxis(np.moveaxis(match, axis, -1) * phases, -1, axis)

    def _release(
        self, sites: tuple[int, ...], when: When
    ) -> tuple[tuple[int, ...], list[Evolution | PhaseGain]]:
        """What is held on these sites, and on any others that plays have joined to them."""
        members, steps = list(sites), dict[int, Evolution | PhaseGain]()
        for site in members:
            for number, step in self.held[site].pop(when, ()):
                steps[number] = step
                joined = step.channel.sites if isinstance(step, Evolution) else ()
                members += [other for other in joined if other not in members]
        late, self.late = self.late, []
        for event in late:
            self._place(event)
        return tuple(members), [steps[number] for number in sorted(steps)]

    def _ideal(
        self, sites: tuple[int, ...], block: Block | None, fresh: bool
    ) -> tuple[Array, list[int]]:
        """What the block should do to the levels, and how many values of each site it is for.

        A block may count on a reset or a readout, which the schedule need not have kept.
        """
        site, sizes = sites[0], [self.sizes[site] for site in sites]
        matrix = np.eye(sizes[0], dtype=complex)
        if block and block.gate and (fresh or len(sites) > 1):
            kinds = (ENTANGLERS[op.kind] for op in block.ops if op.is_entangler)
            whole = all(kind.on_transitions for kind in kinds)
            matrix = block_matrix(block, self.native.levels_of(sites))
            return matrix, sizes if whole else list(block.gate.dimensions)
        if block:
            gate = padded(block.gate.matrix, sizes[0]) if block.gate else matrix
            matrix = block.bases[block.sites.index(site)].matrix @ gate @ dagger(self.bases[site])
        return np.abs(matrix) if block and not block.gate and site in self.read else matrix, sizes

    def _blame(self, sites: tuple[int, ...], error: float) -> str:
        """The pulses, unless phases from another cause are large enough to explain the error."""
        sizes = [
            (1 - abs(np.exp(1j * phases).mean()) ** 2, cause)
            for site in sites
            for cause, phases in self.unwanted[site].items()
        ]
        enough = [
            (abs(math.log(size / error)), cause) for size, cause in sizes if 4 * size > error > 0
        ]
        return min(enough, default=(0, "coherent"))[1]


def _infidelity(unitary: Array) -> float:
    return max(0.0, 1 - float(abs(np.trace(unitary) / len(unitary))) ** 2)


def _logarithm(unitary: Array, fresh: bool) -> Array:
    """H with `unitary` = exp(-i H) up to a phase; if it is `fresh`, on the value 0 alone."""
    near = unitary * np.exp(-1j * np.angle(unitary[0, 0] if fresh else np.trace(unitary)))
    if fresh:
        half = np.outer(1j * near[:, 0], np.eye(len(near))[0])
        return np.asarray(half + dagger(half))
    if _infidelity(near) < 1e-3:
        return np.asarray(0.5j * (near - dagger(near)))
    phases, vectors = eigenphases(near)
    return np.asarray(-vectors * phases @ dagger(vectors))


def _local_phases(overlap: Array, old: list[Array]) -> list[Array]:
    """Phases for each axis, whose product is nearest to `overlap`. Empty levels keep theirs."""
    found, peak = [], np.unravel_index(np.abs(overlap).argmax(), overlap.shape)
    for axis, before in enumerate(old):
        rows = np.moveaxis(overlap, axis, 0).reshape(len(before), -1)
        line = rows @ rows[peak[axis]].conj() * before[peak[axis]]
        found.append(np.where(np.abs(line) > 1e-9, np.exp(1j * np.angle(line)), before))
    return found
