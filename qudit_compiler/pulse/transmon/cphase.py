"""This module calibrates a phase table on two transmons with a tunable coupler.

A phase table is a diagonal gate, given by its angles. It is made as one pulse of the coupler, by
optimal control. A pulse is a vector x of the amplitudes of sine modes (see `control`). The search
descends from random *starts*, and from *kicks*, which are random changes of a good pulse.

A flux of f for the time T turns a transmon by 2 pi f T, so a small error of its gain is a large
error of phase. Flux is therefore the last resort. Only the difference of the two fluxes matters,
since lowering both transmons alike gives local phases.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
import scipy

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.tables import cz_power
from qudit_compiler.pulse.pulse import Grid, rounded, sine_modes
from qudit_compiler.pulse.solver import product
from qudit_compiler.pulse.transmon.control import DETUNING, Propagator, TableProblem
from qudit_compiler.pulse.transmon.pair import Pair, local_fit
from qudit_compiler.support.arrays import TAU, Array, inside
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.least_squares import minimise

GOOD = 5e-6  # the coherent error that a pulse must reach, unless it has been shortened
_NEAR = 3e-5  # the error at which a descent has found a pulse that is worth finishing
_PROMISING = 5e-4  # a descent that stalls below this error goes on with more patience
# These limit the fastest mode, in GHz and as a share of the bandwidth. Shortening takes a few more
# modes, though some of its pulses then have too much energy beyond the band.
_FASTEST, _FASTEST_IF_SHORTER = (0.28, 0.94), (0.3, 1.0)
_HEADROOM = (0.97, 0.88)  # the shares of the coupler's and the fluxes' ranges that a fit may use
# A pulse is made robust to these errors: of the gain, of the detuning between the transmons, and
# of the energies of the levels past the table's.
_GAIN, _DRIFT_GHZ, _UPPER_GHZ = 1e-3, 1e-4, 2e-4
_EMPHASIS = 12  # the weight of those errors, while they are traded against the nominal error
_POWER, _FLUX = 0.03, 0.5  # the penalties on the amplitudes of the coupler's and the flux's modes
# Each attempt has a length in ns, the most flux in GHz, and a number of starts. A table that is
# smaller than that of two qutrits first gets those of `_QUBITS`.
_QUBITS = ((24, 0, 2), (32, 0, 2), (44, 0, 3))
_ATTEMPTS = (
    *((60, 0, 1), (72, 0, 2), (86, 0, 5), (100, 0, 12), (108, 0, 80)),
    *((100, 0.02, 20), (100, 0.06, 12), (100, 5, 24), (140, 5, 6), (200, 5, 3), (300, 5, 2)),
)
_REFERENCE_COUPLING_GHZ = 0.03  # those lengths grow in proportion for a weaker coupler
_HOPELESS = 0.01  # an attempt may be given up if a quarter of its starts all leave more error
_CUT = 0.035  # the share of the first length that each step of shortening cuts off
_KICKS = 6  # the kicks that a shorter length gets where cutting fails
_MISSES = 2  # shortening ends when so many lengths in a row have failed
# The most coherent error that a shortened pulse may have, and the most that a wrong gain may add.
# A nanosecond of decay costs two transmons about 5e-5, so each cut gains more than these lose.
_GOOD_IF_SHORTER, _FRAGILE = 1.6e-5, 6e-5


def calibrate_cphase(pair: Pair, table: Array, grid: Grid) -> tuple[Array, list[Array]]:
    """Return a pulse's samples, and the virtual phases that each site needs after it.

    The samples have a row for each site's flux and one for the coupler, as shares of full scale.

    The search returns the first pulse that is good enough. A qutrit CZ, which codes play all the
    time, is then shortened as far as it will go, if it needs no flux.
    """
    is_cz = table.shape == (3, 3) and bool(cz_power(gates.diagonal(table)))
    rng = np.random.default_rng(0)
    best, duration = np.inf, 0.0
    dt, bandwidth = grid.dt, grid.bandwidth
    fastest_ghz = min(_FASTEST[0], _FASTEST[1] * bandwidth)
    stretch = max(1, _REFERENCE_COUPLING_GHZ / pair.max_coupling) * max(1, table.size / 9)
    settings = _QUBITS + _ATTEMPTS if table.size < 9 else _ATTEMPTS
    attempts = (
        (count, flux, starts)
        for length, flux, starts in settings
        # Fewer samples leave too little to shape, and more take too long to fit.
        if 8 <= length * stretch / dt <= 3000
        for count in grid.around(round(length * stretch / dt))
    )
    for count, flux, starts in attempts:
        duration = count * dt
        fit = _Fit(pair, table, count, dt, fastest_ghz, flux)
        for x in fit.search(starts, rng):
            if is_cz and not flux and (shorter := _shortened(fit, x, grid, rng)):
                return shorter
            for samples in fit.candidates(x):
                error, corrections = _coherent_error(pair, table, samples, dt)
                if all(map(grid.allows, samples)):
                    best = min(best, error)
                    if error <= GOOD:
                        return samples, corrections
    apart = abs(pair.models[0].energies[1] - pair.models[1].energies[1])
    reached = f"the best had coherent error {best:.1e}" if best < 1 else "none came near"
    raise InputError(
        f"the calibration did not converge in up to {duration:.0f} ns: {reached}. The "
        "transmons are "
        f"{apart * 1e3:.0f} MHz apart, with max_flux_ghz {list(pair.max_flux)}, max_coupling_ghz "
        f"{pair.max_coupling:g} and bandwidth_ghz {bandwidth:g}"
    )


def _shortened(
    fit: _Fit, x: Array, grid: Grid, rng: np.random.Generator
) -> tuple[Array, list[Array]] | None:
    """Return the shortest right and robust pulse that cutting this one down leads to, if any.

    Fresh starts seldom find a pulse near the least length, but a pulse that has lost a few
    nanoseconds can mostly be mended. One that ends off the controller's grid is padded.
    """
    successes: list[tuple[_Fit, Array]] = []
    misses, longest = 0, fit.count
    fastest_ghz = min(_FASTEST_IF_SHORTER[0], _FASTEST_IF_SHORTER[1] * grid.bandwidth)
    fit_of = partial(_Fit, fit.pair, fit.table, dt=grid.dt, fastest_ghz=fastest_ghz, flux=0)
    cut = max(1, round(_CUT * longest))
    while misses < _MISSES and fit.count > longest // 3:
        shorter = fit_of(fit.count - cut)
        x, error = shorter.continued(fit, x, rng)
        fit = shorter
        misses = 0 if error <= _NEAR else misses + 1
        if not misses and grid.fit(fit.count) < longest:
            successes.append((fit, x))
    for fit, x in reversed(successes):
        if (count := grid.fit(fit.count)) > fit.count:
            padded = fit_of(count)
            fit, x = padded, padded.continued(fit, x, rng)[0]
        for samples in fit.candidates(x):
            error, corrections = _coherent_error(fit.pair, fit.table, samples, grid.dt)
            is_right = error <= _GOOD_IF_SHORTER and all(map(grid.allows, samples))
            if is_right and fit.drift_error(samples) <= _FRAGILE:
                return samples, corrections
    return None


class _Fit:
    """This fits pulses of `count` samples, with at most `flux` GHz of flux.

    Most of the work is done on coarser steps of about a nanosecond.
    """

    def __init__(
        self, pair: Pair, table: Array, count: int, dt: float, fastest_ghz: float, flux: float
    ) -> None:
        self.pair, self.table, self.count, self.time = pair, table, count, count * dt
        self.dt = dt
        self.modes = int(np.clip(2 * self.time * fastest_ghz, 2, count // 2))
        self.coarse = min(count, max(round(self.time), 3 * self.modes // 2))
        down, up = (min(max_flux, flux) / DETUNING for max_flux in pair.max_flux)
        self.controls = 2 if down or up else 1
        self.is_free = flux >= max(pair.max_flux) > 0  # the whole range of flux may be used
        self.limits = (np.array([[-1, -up], [1, down]]) * _HEADROOM)[:, : self.controls]
        self.nominal = self._propagator(pair, self.coarse)

    def _propagator(self, pair: Pair, steps: int) -> Propagator:
        modes = sine_modes(steps, self.modes)
        return Propagator(pair, self.table.shape, modes, self.time / steps, self.limits)

    def search(self, starts: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield nearly right pulses by basin hopping: most starts are a kick from a good pulse."""
        base, base_error, least_error = np.zeros(0), np.inf, np.inf
        for start in range(starts):
            if start >= max(6, starts // 4) and least_error > _HOPELESS and not self.is_free:
                return
            # The first three starts in each basin are random, and the others are kicks. With the
            # whole range of flux, all are random.
            is_fresh = start % 20 < 3 or self.is_free or not len(base)
            if start % 20 == 0:  # Every 20 starts, the search moves on to a new basin.
                base_error = np.inf
            x = self._start(rng) if is_fresh else base + self._kick(rng)
            x, error = self._descended(x, damping=3)
            least_error = min(least_error, error)
            if error <= _NEAR:
                yield x
            # A somewhat worse pulse is accepted too, so that the search can leave a minimum.
            elif error < 1.5 * base_error:
                base, base_error = x, error

    def continued(self, other: _Fit, x: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return the best pulse that is found from one of another length, and its error.

        The old signal is cut or padded at both ends, at either, or scaled. The first three keep
        its tones on their resonances. If none of these can be mended, the best one is kicked.
        """
        middles, surplus = np.arange(self.count) + 0.5, other.count - self.count
        times = [middles + share * surplus for share in (0.5, 0, 1)]
        times.append(middles * other.count / self.count)
        basis = sine_modes(self.count, self.modes)
        best = x, np.inf
        for start in range(len(times) + _KICKS):
            if start < len(times):
                shares = np.clip(times[start] / other.count, 0, 1)
                signal = np.sin(np.pi * np.outer(shares, 1 + np.arange(other.modes))) @ x
                # This projects the signal onto the sine modes of the new length.
                guess = signal @ basis * 2 / self.count
            else:
                guess = best[0] + self._kick(rng)
            best = min(best, self._descended(guess, damping=0.3), key=itemgetter(1))
            if best[1] <= _NEAR:
                break
        return best

    def _descended(self, x: Array, damping: float) -> tuple[Array, float]:
        """Return where the descent from a pulse ends, and the error there."""
        problem, size = TableProblem(self.nominal, self.table, self.limits), self.table.size
        descend = partial(minimise, problem, goal=_NEAR * size, plateau=0.7)
        x, error = descend(x, patience=10, damping=damping)
        if _NEAR < error / size < _PROMISING:
            x, error = descend(x, patience=25, damping=0.01)
        return x, error / size

    def _start(self, rng: np.random.Generator) -> Array:
        """Return a random pulse to start from, which is a plateau with a kick.

        Any flux leads towards the middle between the resonances of |11> and of |12>.
        """
        basis = sine_modes(self.count, self.modes)
        plateau = np.minimum(1, 3 * basis[:, 0]) @ basis * 2 / self.count
        apart = self.pair.models[0].energies[1] - self.pair.models[1].energies[1]
        wanted = np.copysign(rng.uniform(0.13, 0.24 if self.is_free else 0.4), apart)
        heights = np.array([rng.uniform(0.4, 0.9), (apart - wanted) / DETUNING])[: self.controls]
        return np.asarray(np.outer(heights.clip(*self.limits), plateau).ravel() + self._kick(rng))

    def _kick(self, rng: np.random.Generator) -> Array:
        widths = np.minimum(0.06 * np.ptp(self.limits, axis=0), [0.12, 0.06][: self.controls])
        return np.asarray(rng.normal(0, widths.repeat(self.modes)))

    def candidates(self, x: Array) -> Iterator[Array]:
        """Yield the samples of two pulses near this one for the caller to check, robust first."""
        yield self.finished(self.hardened(x))
        yield self.finished(x)

    def drift_error(self, samples: Array) -> float:
        """Return the process infidelity between a pulse and the same with its gain off."""
        first, second = (
            product(self.pair.drive(gain * samples, self.dt).steps) for gain in (1, 1 + _GAIN)
        )
        sizes = [len(model.energies) for model in self.pair.models]
        overlaps = (first.conj() * second).sum(0)[inside(self.table.shape, sizes)]
        return 1 - float(abs(overlaps.mean())) ** 2

    def hardened(self, x: Array) -> Array:
        """Return a pulse near this one that is less hurt by drift, smoother and weaker."""
        return minimise(self._robust, x, goal=0, patience=5, plateau=0.95, damping=0.1)[0]

    @cached_property
    def _robust(self) -> TableProblem:
        """Return the problem that also counts the effects of drift, and the modes' amplitudes."""
        first, second = self.pair.models
        upper = max(3, *self.table.shape)
        raised = [
            replace(m, energies=m.energies + _UPPER_GHZ * (m.charge >= upper))
            for m in (first, second)
        ]
        drifted = [
            self._propagator(replace(self.pair, models=(a, b)), self.coarse)
            for a, b in ((first.detuned(_DRIFT_GHZ), second), raised)
        ]
        members = ((self.nominal, 1 + _GAIN), *((propagator, 1.0) for propagator in drifted))
        # Faster modes are penalised more, up to about three times.
        roughness = np.hypot(1, 3 * np.arange(self.modes) / self.modes)
        penalties = np.outer([_POWER, _FLUX][: self.controls], roughness).ravel()
        weighed = tuple((propagator, gain, _EMPHASIS) for propagator, gain in members)
        return TableProblem(self.nominal, self.table, self.limits, weighed, penalties)

    def finished(self, x: Array) -> Array:
        """Polish a pulse on the real sample grid, and return its samples of flux and coupling."""
        for propagator in (self.nominal, self._propagator(self.pair, self.count)):
            problem = TableProblem(propagator, self.table, self.limits)
            x, _ = minimise(problem, x, goal=GOOD / 10 * self.table.size, patience=15, damping=0.01)
        coupling, *difference = propagator.signals(x).T
        flux = np.zeros((2, self.count))
        if difference:
            flux = _fluxes(DETUNING * difference[0], propagator.modes, np.array(self.pair.max_flux))
        return rounded(np.vstack([flux, coupling])).real


def _fluxes(difference: Array, basis: Array, most: Array) -> Array:
    """Return the least fluxes on both transmons that have this difference, from the same modes.

    `difference` and `most` are in GHz, and the result is in shares of `most`.

    Flux only lowers. Handing over from one transmon to the other at a zero of the difference
    would leave corners beyond the bandwidth, so near there both are lowered.
    """
    # A linear program finds the first flux of least area that keeps both within their ranges.
    floor, ceiling = np.maximum(difference, 0), np.minimum(most[0], most[1] + difference)
    fit = scipy.optimize.linprog(
        basis.sum(0), np.vstack([-basis, basis]), np.append(-floor, ceiling), bounds=(None, None)
    )
    first = basis @ fit.x if fit.success else floor
    lowered = np.array([first, first - difference])
    return np.asarray(
        np.where(lowered > 1e-7, lowered, 0) / np.where(most > 0, most, np.inf)[:, None]
    )


def _coherent_error(
    pair: Pair, table: Array, samples: Array, dt: float
) -> tuple[float, list[Array]]:
    """Return a pulse's coherent error with the best virtual phases, and those phases."""
    drive = pair.drive(samples, dt)
    m, n = table.shape
    offsets = [model.energies - pair.mean_frequency * model.charge for model in pair.models]
    turn = np.exp(1j * TAU * samples.shape[1] * dt * np.add.outer(*offsets))
    return local_fit((np.diag(product(drive.steps)).reshape(drive.shape) * turn)[:m, :n], table)
