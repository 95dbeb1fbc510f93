"""This module calibrates the Molmer-Sorensen gate: tones that give a force from `envelope`.

Each ion gets two *tones* of light, a blue one above the frequency of the driven transition (its
*line*) and a red one below. Their envelopes are i R(t) e^(i theta(t)) and i R*(t) e^(i theta(t)),
so they push on sigma_x of the line. The beam also shifts every level, and its carrier weakens the
force. So the tones are integrated, and corrected in a few rounds towards the envelope's design:

    theta(t) follows the phase that the line's two levels gain on each other,
    the least change of each tone closes every mode again, and
    the amplitude is scaled to the wanted phase.

Virtual phases then undo what each level has gained. What is left is estimated to second order in
the kicks k (see `beam`), with the modes at the displacements that the force gives them.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.ion.beam import Ion, dress, so_far
from qudit_compiler.pulse.ion.envelope import Envelope, ForceDesign, cost
from qudit_compiler.pulse.ion.resonances import describe, resonances
from qudit_compiler.pulse.pulse import Collision, Frame, Play, Pulse, rounded
from qudit_compiler.support.arrays import TAU, Array, dagger, wrap

_MOST_ENVELOPES = 3  # at most so many envelopes are tried
_MOST_ROUNDS = 6  # the best one gets at most so many more rounds of correction
_GOOD = 2e-4  # the error below which no other envelope is tried
_SETTLED = 5e-3  # correction stops when less than this is off, in radians or as a displacement
_FAST = 0.02  # the turns in a sample from which an envelope is played on two control frames
_ROOM = 0.96  # the share of a tone's limit that an envelope may use, which leaves room to correct


class DrivenIon(NamedTuple):
    """This is one ion of a gate, with its line's control frame and its occupied levels."""

    ion: Ion
    line: Frame
    levels: tuple[int, ...]


def calibrate_ms(gate: NativeOp, pair: Sequence[DrivenIon], design: ForceDesign) -> Pulse:
    """Return the pulse of an `ms` gate, from the envelope with the least `cost`.

    An envelope that does worse than its design foresaw makes the next one avoid its spectrum.
    """
    to_spare = [
        (each.beats_ghz - ion.beat_ghz, each.strengths / len(levels))
        for ion, line, levels in pair
        for each in resonances(ion, line.levels, "blue")
        if each.start in levels
    ]
    # Two control frames go at plus and minus the offset of the farthest mode in the band. One frame
    # is used if that offset is too slow to need two, or too fast for the band or the samples.
    offsets = np.abs(design.detunings) / TAU
    split = round(float(offsets[offsets < design.bandwidth].max(initial=0)), 6)
    if not _FAST / design.dt < split < min(design.bandwidth / 2.5, 0.2 / design.dt):
        split = 0.0
    design = replace(design, most_ghz=_ROOM * design.most_ghz, split_ghz=split)
    design = design.sparing(*map(np.concatenate, zip(*to_spare, strict=True)))
    tried: list[_Gate] = []
    for _ in range(_MOST_ENVELOPES):
        envelope = design.best()
        if any(each.cost <= cost(0, len(envelope.rabi) * design.dt) for each in tried):
            break
        tried.append(_Gate(gate, pair, design, envelope))
        if tried[-1].error < max(_GOOD, 1.2 * envelope.stray):
            break
        design = design.avoiding(envelope, tried[-1].error - envelope.stray)
    return min(tried, key=lambda each: each.cost).finished()


class _Gate:
    """This holds the tones of one envelope on both ions, after a first round of correction."""

    def __init__(
        self, gate: NativeOp, pair: Sequence[DrivenIon], design: ForceDesign, envelope: Envelope
    ) -> None:
        self.gate = gate
        self.wanted = -gate.theta / 2  # Phi of `envelope`
        signs = 1, envelope.phase / self.wanted  # one ion's tones can be inverted
        self.pair = [
            _Tones(each, sign * envelope.rabi, design)
            for each, sign in zip(pair, signs, strict=True)
        ]
        self._correct()
        self.error = sum(self._left_over()[1].values())
        self.cost = cost(self.error, len(envelope.rabi) * design.dt)

    def _correct(self) -> float:
        """Correct both ions' tones once, and return how far off they were."""
        residual = max(tones.correct() for tones in self.pair)
        first, second = (tones.force for tones in self.pair)
        phase = -(first * so_far(second).conj() + second * so_far(first).conj()).imag.sum()
        for tones in self.pair:
            # Phi goes as the product of both ions' amplitudes. The clip keeps one round's step
            # small.
            tones.rabi *= np.clip(self.wanted / phase, 0.7, 1.4) ** 0.5
        return max(residual, abs(phase - self.wanted))

    def finished(self) -> Pulse:
        """Correct the tones until they settle, and return the pulse with its virtual phases."""
        for _ in range(_MOST_ROUNDS):
            if (residual := self._correct()) < _SETTLED:
                break
        phases, errors = self._left_over()
        corrections = []
        for axis, tones in enumerate(self.pair):
            # The mean over the other ion's states is a local phase. The line's two eigenstates are
            # mixtures of its levels, so virtual phases can undo only their common part.
            means = phases.mean(1 - axis)
            on_line = tones.spins != 0
            means[on_line] = means[on_line].mean()
            phases = phases - np.expand_dims(means, 1 - axis)
            angles = -tones.phases
            angles[list(tones.levels)] -= means + on_line * self.gate.theta / 4
            corrections.append(tuple(wrap(angles - angles[0])[: tones.ion.model.usable].tolist()))
        error = min(1.0, sum(errors.values()) + phases.var() + residual**2)
        collision = Collision(error, errors.most_common(1)[0][0])
        plays = tuple(play for tones in self.pair for play in tones.played)
        return Pulse(self.gate, (plays,), tuple(corrections), collision)

    def _left_over(self) -> tuple[Array, Counter[str]]:
        """Return further phases of the force's joint eigenstates, and each transition's chance."""
        shape = [len(tones.levels) for tones in self.pair]
        states = np.indices(shape).reshape(2, -1)
        pairs = list(zip(self.pair, states, strict=True))
        first, second = (
            t.spins[ion_states, None] * so_far(t.force)[:, None] for t, ion_states in pairs
        )
        shifts = -1j * (first + second).conj()
        phases, errors = np.zeros(shape), Counter[str]()
        for tones, ion_states in pairs:
            more, chances = tones.left_over(ion_states, shifts)
            phases += more.reshape(shape)
            errors.update(chances)
        return phases, errors


class _Tones:
    """This holds the blue and the red tone on one ion, while they are corrected.

    `rabi` has R(t) in GHz for each tone, and `theta` has theta(t), both by sample. In the force's
    eigenbasis one state stands for each level, and `spins` has its sigma_x: 1, -1, or 0 off the
    line. `response` is what each sample does to each mode, and `closing` its least-squares inverse
    on smooth shapes. A sample has `cuts` steps.
    """

    def __init__(self, driven: DrivenIon, rabi: Array, design: ForceDesign) -> None:
        self.ion, self.line, self.levels = driven
        self.design, self.dt = design, design.dt
        self.cuts = self.ion.steps_a_sample(design.dt)
        self.rabi = np.array([rabi, rabi])
        self.rate = self.ion.model.drive[self.line.levels]
        self.spins = np.equal.outer(self.levels, self.line.levels) @ [1.0, -1.0]
        middles = (np.arange(len(rabi)) + 0.5) * self.dt
        basis = design.basis(len(rabi))
        held = np.pi * self.dt * self.ion.lamb_dicke * design.held(design.detunings / TAU)
        self.response = held * np.exp(1j * np.outer(middles, design.detunings))
        # The cutoff leaves out mixtures of modes that only a very large change could close.
        self.closing = basis @ np.linalg.pinv(self.response.T @ basis, 1e-3)
        self.theta = self._light_shift()

    def _light_shift(self) -> Array:
        """Return a first guess of theta(t), from the light shifts of each tone by itself.

        A tone R that is detuned by x moves two levels by (sqrt(x^2 + R^2) - |x|) / 2.
        """
        model, (lower, upper) = self.ion.model, self.line.levels
        x = self.line.frequency_ghz - (model.energies - model.energies[:, None])
        x = np.array([x + self.ion.beat_ghz, x - self.ion.beat_ghz])
        rabi = np.abs(self.rabi[0])[:, None, None, None] * model.drive / self.rate
        shifts = (np.sign(x) * (np.hypot(x, rabi) - np.abs(x)) / 2).sum(1)
        levels = shifts.sum(2) - shifts.sum(1)
        return so_far(TAU * self.dt * (levels[:, upper] - levels[:, lower]))

    def _plays(self) -> list[Play]:
        """Return the tones as they are now, with their samples as shares of full scale.

        Both are scaled down if either envelope would pass half of full scale.
        """
        line, plays = self.line, []
        turn = 1j * np.exp(1j * self.theta) / max(self.rate, 2 * np.abs(self.rabi).max())
        for port, sign, rabi in (("blue", 1, self.rabi[0]), ("red", -1, self.rabi[1].conj())):
            parts = self.design.on_frames(turn * rabi)
            for number, (offset, samples) in enumerate(parts, 1):
                name = f"{line.name}_{port}{number if len(parts) > 1 else ''}"
                frequency = line.frequency_ghz + sign * self.ion.beat_ghz + offset
                frame = Frame(name, port, line.sites, frequency, line.levels)
                plays.append(Play(frame, rounded(samples)))
        return plays

    def correct(self) -> float:
        """Integrate the tones as they are, improve them, and return how far off they were.

        This also sets `played`, their evolution `dressed`, the `phases` that the levels gain, and
        the `force` by step and mode.
        """
        lower, upper = self.line.levels
        self.played = self._plays()
        self.dressed = dress(self.ion, self.played, len(self.theta), self.dt)
        gains = self.dressed.sideband_gains.copy()
        on_line = slice(None), [lower, upper], [upper, lower]
        gains[on_line] = gains[on_line].mean(1, keepdims=True)
        self.sideband_phases = sideband = so_far(gains.sum(2))
        # The phase of a level is that from the carrier plus that from the sidebands.
        carrier = np.unwrap(np.angle(np.einsum("naa->na", self.dressed.unitaries)), axis=0)
        self.phases = carrier[-1] + gains.sum((0, 2))
        levels = (carrier[1:] + carrier[:-1]) / 2
        levels += sideband.reshape(len(levels), self.cuts, -1).mean(1)
        theta = levels[:, lower] - levels[:, upper]
        turn = (theta - self.theta).repeat(self.cuts) + sideband[:, upper] - sideband[:, lower]
        turn = np.exp(1j * turn)[:, None]
        # `both` has the kicks on the line's two off-diagonal entries, with the new theta. Their sum
        # over the steps is what each tone leaves of a displacement, which `change` cancels.
        both = self.dressed.weights @ self.dressed.moments[:, :, on_line[1], on_line[2]]
        both = np.array([both[..., 0] * turn, both[..., 1] * turn.conj()])
        change = -both.sum(1) @ self.closing.T
        added = (change.mean(0)[:, None] * self.response).repeat(self.cuts, 0) / self.cuts
        residual = max(np.abs(both.sum(1)).max(), np.abs(theta - self.theta).max())
        self.force = both.mean(0) + added
        self.theta = theta
        self.rabi = self.rabi + change
        return float(residual)

    def left_over(self, states: Array, shifts: Array) -> tuple[Array, dict[str, float]]:
        """Return what this ion's other kicks do: each joint state's phase, and stray chances.

        `states` has this ion's state in each joint state of the pair. `shifts` has the modes'
        displacements by step, joint state and mode. The chances are listed by the name of the
        transition. The kicks between the line's two levels are left out, since `correct` deals with
        them.
        """
        dressed, line, size = self.dressed, self.line.levels, len(self.phases)
        moments = dressed.turned(self.sideband_phases)
        moments[..., line, line[::-1]] = 0
        starts = np.eye(size)
        # On the line, the eigenstates of the force are those of sigma_x.
        starts[np.ix_(line, line)] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        starts = starts[np.array(self.levels)[states]]
        fields = shifts @ dressed.weights @ moments.reshape(*moments.shape[:2], -1)
        fields = fields.reshape(*shifts.shape[:2], size, size)
        fields = fields + dagger(fields)
        # Each state becomes exp(-i G) of itself, with G to second order in its fields.
        pushes = np.einsum("ncab,cb->nca", fields, starts)
        first, second = pushes.sum(0), np.einsum("ncab,ncb->ca", fields, so_far(pushes))
        generator = first - 1j * (second - np.einsum("ncab,cb->ca", fields, first) / 2)
        phases = -(starts * generator.real).sum(1)
        moved = np.abs(generator + phases[:, None] * starts) ** 2 * len(self.levels) / len(states)
        from_rest = np.tensordot(dressed.weights, moments, ((0, 2), (0, 1)))
        sidebands = (np.abs(from_rest) ** 2).sum(0) + starts.T**2 @ moved
        carriers = np.abs(dressed.unitaries[-1].T) ** 2 * (1 - np.eye(size))
        charge, chances = self.ion.model.charge, dict[str, float]()
        for is_sideband, table in ((False, carriers), (True, sidebands)):
            for start, end in itertools.product(self.levels, range(size)):
                what = describe(start, end, is_sideband, charge[start] == charge[end])
                what += f" of ion {self.line.sites[0]}"
                chances[what] = chances.get(what, 0) + float(table[start, end]) / len(self.levels)
        return phases, chances
