"""This module designs the envelope R(t) of a state-dependent force, the same on two ions.

    H / 2 pi = sum over ions i and modes m of s_i (eta_im R(t) / 2) e^(i d_m t) a_m + h.c.

Here s_i is the operator of the ion that the force acts on, and eta_im a Lamb-Dicke factor. The
*beat* is the frequency at which the force oscillates, and d_m is 2 pi times its detuning from the
mode. The propagator displaces each mode by sum_i s_i alpha_im, and gives the phase s_1 s_2 Phi:

    alpha_im = -i pi eta_im integral of R*(t) e^(-i d_m t)
    Phi = Im sum_m integral of (alpha_1m' alpha_2m* + alpha_2m' alpha_1m*)

Closure, alpha = 0, is linear in the samples. Phi, the power, and the chance of driving another
resonance are Hermitian forms. So the best envelope is an extreme eigenvector (after Bluemel et al.,
npj Quantum Inf. 7, 147, 2021).

Both the Molmer-Sorensen and the light-shift gate use it. R is in GHz, and the integrals run over
the pulse's time in ns. A prime is a derivative by time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import eigh, null_space, toeplitz

from qudit_compiler.pulse.pulse import Grid, sine_modes
from qudit_compiler.support.arrays import TAU, Array, dagger
from qudit_compiler.support.errors import InputError

_MOST_SAMPLES = 5000  # no envelope is longer
_MARGIN = 8  # the basis has so many sine shapes more than the modes call for
# Each of these is tried as the chance of a stray transition that is as bad as using full power.
_PRICES_OF_POWER = 3e-4, 1e-2, 1e3
_TYPICAL_DECAY = 4e-8  # the fidelity that a gate is taken to lose in a nanosecond
_SHORTEST_NS = 20_000  # the search for a length starts here
_BLUR_GHZ = 1e-5  # light shifts and motion move a resonance by about this
_SUSPECT_GHZ = 4e-5  # so much is avoided around the spectrum of an envelope that has done badly


def cost(error: float, time_ns: float) -> float:
    """Return the score by which pulses are compared, from their coherent error and length.

    A coherent error counts four times over, since it can add up from gate to gate.
    """
    return 4 * error + _TYPICAL_DECAY * time_ns


@dataclass(frozen=True, eq=False)
class Envelope:
    """This is a designed envelope, with one entry of `rabi` for each sample."""

    rabi: Array  # R in GHz
    phase: float  # Phi
    stray: float  # the chance of driving something else, as far as the design knows

    @property
    def peak(self) -> float:
        return float(np.abs(self.rabi).max())


@dataclass(frozen=True, eq=False)
class ForceDesign:
    """This holds what an envelope has to do and to avoid, and finds the best one.

    `lamb_dicke` is eta by ion and mode, and `detunings` has d_m in radians a nanosecond. `phases`
    are the values of Phi that would do. `most_ghz` is the greatest R, and `limit` is a text that
    tells the user what sets it.

    The chance of a stray transition is the sum over samples j, k of R_j* strays[j - k] R_k. With a
    `split_ghz`, the envelope is played on two control frames (see `on_frames`).
    """

    lamb_dicke: Array
    detunings: Array
    phases: tuple[float, ...]
    most_ghz: float
    limit: str
    longest_ns: float
    grid: Grid
    split_ghz: float = 0.0
    strays: Array = field(default_factory=lambda: np.zeros(1))
    _forms: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def dt(self) -> float:
        return self.grid.dt

    @property
    def bandwidth(self) -> float:
        return self.grid.bandwidth

    def on_frames(self, samples: Array) -> list[tuple[float, Array]]:
        """Return each control frame's offset in GHz and its samples, which add up to a signal.

        Holding a sample w misses the term w' t, which puts images of a fast envelope at multiples
        of 1 / dt. Two frames at +-f, with (w -+ i w' / 2 pi f) / 2, have that term between them.
        """
        if not self.split_ghz:
            return [(0.0, samples)]
        # This is the five-point formula for the derivative w'.
        slope = np.convolve(samples, [-1, 8, 0, -8, 1], "same") / (12 * self.dt)
        middles = (np.arange(len(samples)) + 0.5) * self.dt
        return [
            (f, (samples - 1j * slope / (TAU * f)) / 2 * np.exp(-1j * TAU * f * middles))
            for f in (-self.split_ghz, self.split_ghz)
        ]

    def held(self, offsets_ghz: Array) -> Array:
        """Return the amplitude that is played at each offset, for samples of a unit tone there.

        It differs from 1 because each sample is held for the time dt.
        """
        x, split = offsets_ghz * self.dt, self.split_ghz * self.dt
        slope = (8 * np.sin(TAU * x) - np.sin(2 * TAU * x)) / (6 * TAU * split) if split else 0
        return np.asarray((1 + slope) * np.sinc(x - split) + (1 - slope) * np.sinc(x + split)) / 2

    def sparing(self, offsets_ghz: Array, strengths: Array) -> ForceDesign:
        """Return a design that also spares resonances at these offsets from the beat.

        Each is driven with R times the square root of its entry in `strengths`.
        """
        lags = self._lags()
        weights = strengths * (np.pi * self.dt * self.held(offsets_ghz)) ** 2
        kernel = weights @ np.exp(1j * TAU * np.outer(offsets_ghz, lags))
        return replace(self, strays=self._strays(len(lags)) + kernel * _blur(lags, _BLUR_GHZ))

    def avoiding(self, envelope: Envelope, error: float) -> ForceDesign:
        """Return a design that blames an unforeseen error on an envelope's spectrum.

        The new design avoids that spectrum. It expects `error` more of stray transitions from this
        same envelope.
        """
        lags, rabi = self._lags(), envelope.rabi
        correlation = np.correlate(np.pad(rabi, (0, len(lags) - 1)), rabi)
        kernel = correlation * _blur(lags, _SUSPECT_GHZ)
        chance = 2 * np.vdot(correlation, kernel).real - (correlation[0] * kernel[0]).real
        return replace(self, strays=self._strays(len(lags)) + kernel * max(error, 0) / chance)

    def best(self) -> Envelope:
        """Return the envelope of least `cost` within the limits on power, length and bandwidth.

        Only some lengths are tried, and none has more than `_MOST_SAMPLES`. Raise `InputError` if
        none of them has such an envelope.
        """
        longest = min(int(self.longest_ns / self.dt), _MOST_SAMPLES)
        longest = self.grid.around(longest)[0]
        count = max(math.ceil(_SHORTEST_NS / self.dt), 2 * len(self.detunings) + 8)
        count = min(self.grid.fit(count), longest)
        costs: dict[Envelope, float] = {}
        while cost(0, count * self.dt) < min(costs.values(), default=np.inf):
            options = list(self._of_length(count))
            costs |= {e: cost(e.stray, count * self.dt) for e in options if e.peak <= self.most_ghz}
            needed = min((each.peak for each in options), default=np.inf)
            if count >= longest:
                break
            # A longer pulse needs less power, so the length grows faster while the peak is far too
            # high. The least growth bounds the number of lengths that are tried.
            growth = np.clip((needed / self.most_ghz) ** 0.6, 1.15 if costs else 1.05, 2)
            count = min(self.grid.fit(math.ceil(count * growth)), longest)
        if costs:
            return min(costs, key=costs.__getitem__)
        is_capped = self.longest_ns / self.dt > _MOST_SAMPLES
        bound = f"{_MOST_SAMPLES:,} samples of dt_ns" if is_capped else "max_entangler_us"
        length = f"{longest * self.dt / 1000:g} us ({bound})"
        if not options:
            raise InputError(
                f"no pulse of {length} closes all the modes within bandwidth_ghz = "
                f"{self.bandwidth:g}"
            )
        raise InputError(
            f"the gate needs more power than the target has: {needed * 1e6:.0f} kHz at the longest "
            f"length of {length}, where the limit is {self.most_ghz * 1e6:.0f} kHz, {self.limit}"
        )

    def basis(self, count: int) -> Array:
        """Return smooth shapes of `count` samples, as columns, that reach all the near modes."""
        # Shape n has the frequency n / 2 T, so the factor 1.8 stops at 90% of the bandwidth.
        fastest = np.abs(self.detunings[self._near]).max(initial=0) * count * self.dt / np.pi
        size = fastest + _MARGIN + 2 * len(self.detunings)
        return sine_modes(count, int(min(size, 1.8 * self.bandwidth * count * self.dt, count)))

    @property
    def _near(self) -> Array:
        """Return whether each mode is within the bandwidth of the beat."""
        return np.asarray(np.abs(self.detunings) < TAU * self.bandwidth)

    def _lags(self) -> Array:
        """Return the times in nanoseconds between two samples for which `strays` has entries."""
        return np.arange(min(math.ceil(1 / (_BLUR_GHZ * self.dt)), _MOST_SAMPLES)) * self.dt

    def _strays(self, count: int) -> Array:
        return np.pad(self.strays, (0, count))[:count]

    def _closed(self, count: int) -> tuple[Array, Array]:
        """Return orthonormal shapes of R* that close every mode, and the form of Phi on them.

        Near modes are closed to first order in their frequency as well.
        """
        if count not in self._forms:
            basis = self.basis(count) / np.sqrt(count / 2)
            turning = np.exp(-1j * np.outer(self.detunings, np.arange(count) * self.dt))
            # A row that is weighted by time gives the derivative of alpha by the mode's frequency.
            closure = np.vstack([turning, turning[self._near] * np.linspace(-1, 1, count)])
            shapes = basis @ null_space(closure @ basis, 1e-9) if basis.size else basis
            shift, area = _one_sample(self.detunings, self.dt)
            strength = 2 * np.pi**2 * self.lamb_dicke[0] * self.lamb_dicke[1]
            # Phi has a term for each pair of samples, and at lag 0 the area within one sample.
            kernel = strength * np.abs(shift) ** 2 @ turning / 2j
            kernel[0] = strength @ area.imag
            self._forms[count] = shapes, _form(kernel, shapes)
        return self._forms[count]

    def _of_length(self, count: int) -> Iterator[Envelope]:
        """Yield the best envelope of `count` samples for each price of power and each phase."""
        shapes, gain = self._closed(count)
        stray, power = _form(self._strays(count), shapes), dagger(shapes) @ shapes
        power /= count * self.most_ghz**2
        if not len(gain):
            return
        prices = _PRICES_OF_POWER if self.strays.any() else _PRICES_OF_POWER[-1:]
        for price in prices:
            # The extreme eigenvectors give the most Phi of either sign for their power and strays.
            gains, vectors = eigh(gain, power + stray / price)
            for phase in self.phases:
                index = -1 if phase > 0 else 0
                if phase * gains[index] > 0:
                    vector = vectors[:, index] * np.sqrt(phase / gains[index])
                    rabi = (shapes @ vector).conj()
                    # The overall phase is free. It is chosen to make the first half's peak real.
                    peak = rabi[np.abs(rabi[: count // 2 + 1]).argmax()]
                    if all(self.grid.allows(w, np.inf) for _, w in self.on_frames(rabi)):
                        chance = float(np.vdot(vector, stray @ vector).real)
                        yield Envelope(rabi * abs(peak) / peak, phase, chance)


def _form(kernel: Array, shapes: Array) -> Array:
    """Return, on these shapes, the Hermitian form whose `kernel` depends only on the lag."""
    return np.asarray(dagger(shapes) @ (toeplitz(kernel.conj()) @ shapes))


def _blur(lags: Array, width_ghz: float) -> Array:
    """Return the factor on a kernel that broadens its resonances by a Gaussian of this width."""
    return np.asarray(np.exp(-((TAU * width_ghz * lags) ** 2) / 2))


def _one_sample(detunings: Array, dt: float) -> tuple[Array, Array]:
    """Return the displacement and the enclosed area that one sample of unit force gives."""
    x = detunings * dt
    shift = dt * np.exp(-0.5j * x) * np.sinc(x / TAU)
    small = np.abs(x) < 1e-4
    area = np.where(
        small, dt**2 * (0.5 - 1j * x / 6), (dt - shift) / (1j * np.where(small, 1, detunings))
    )
    return shift, area
