"""This is the one estimate of a routed circuit's error, by which the compiler makes its choices.

It weighs each fault by what it does: one that changes no result counts for nothing, and one that a
decoder corrects counts only together with a second. Where no logical result is declared, or the
gates are no Cliffords, every fault counts in full.

In a repetition code that stores one logical value, all data lie on the same level. They then relax
together or not at all, which makes pairs of faults likelier than the mean rate says. If the level k
relaxes at k times a rate, the rates over the d values have the relative spread

    s = sqrt((d + 1) / (3 (d - 1))),

so the estimate is the mean of those with the rates times 1 + s and 1 - s.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.sensitivity import Effect, effect_matrix
from qudit_compiler.circuit.annotations import Parity, measured_detectors
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import with_tracked_resets
from qudit_compiler.circuit.repeat import unrolled
from qudit_compiler.device.target import Target
from qudit_compiler.estimate.failures import Failures
from qudit_compiler.estimate.faults import Cause, FaultLocations, fault_powers
from qudit_compiler.support.arrays import Array, fingerprints

_CHUNK = 2**22  # placements are taken in chunks of about so many products, which bounds the memory


class ErrorEstimate:
    """This estimates the error of a circuit on a target's sites, or of the same on other sites.

    An error is given as the exponent x, with which the circuit succeeds with the chance exp(-x).
    """

    def __init__(self, routed: Circuit, target: Target) -> None:
        circuit = with_tracked_resets(unrolled(routed))
        self.faults = FaultLocations(circuit, target)
        self.in_place = np.arange(len(circuit.wires))[None]
        self._chances = self.faults.chances(self.in_place)
        self._failures: Failures | None = None
        self._spread = np.zeros(0)
        detectors, results = _judged_sums(circuit)
        if results and (effects := self.faults.effects([*detectors, *results])):
            faults, self._shares = self._distinct(effects, len(detectors) + len(results))
            if not circuit.ideal.references:
                self._spread = self._level_spread(effects)
            self._failures = Failures(
                self.faults.d,
                faults[:, : len(detectors)],
                faults[:, len(detectors) :],
                (self._shares @ self._chances)[:, 0],
            )

    @property
    def exponent(self) -> float:
        """Return the error of the circuit where it is."""
        return float(self._exponents(self._chances)[0])

    @property
    def work(self) -> int:
        """Return about how many products the error of one more placement takes."""
        return len(self.faults.locations) + (self._failures.work if self._failures else 0)

    def exponents(self, placements: Array) -> Array:
        """Return the error for each row of `placements`, which says where each site is moved."""
        chances = self.faults.chances(placements)
        size = max(_CHUNK // max(self.work, 1), 1)
        chunks = (chances[:, first : first + size] for first in range(0, len(placements), size))
        return np.concatenate([self._exponents(chunk) for chunk in chunks])

    def _exponents(self, chances: Array) -> Array:
        if self._failures is None:
            return np.asarray(chances.sum(0))
        factors = (1 + self._spread, 1 - self._spread) if self._spread.any() else (1,)
        exponents = [
            self._failures.exponents(self._shares @ (factor * chances)) for factor in factors
        ]
        return np.asarray(np.mean(exponents, 0))

    def _level_spread(self, effects: Sequence[Sequence[Effect]]) -> Array:
        """Return a column with each location's spread s, as the module's docstring defines it.

        The spread is 0 except for the relaxation of a wire on which a Z error has no effect. Such a
        wire is taken to lie on one level.
        """
        d = self.faults.d
        pairs = zip(self.faults.locations, effects, strict=True)
        is_on_level = [each.cause is Cause.RELAXATION and not basic[1] for each, basic in pairs]
        return np.where(is_on_level, math.sqrt((d + 1) / (3 * (d - 1))), 0)[:, None]

    def _distinct(
        self, effects: Sequence[Sequence[Effect]], width: int
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the distinct faults that have an effect, and their share of each location.

        The first matrix has the shape (faults, sums), with what each fault adds to each sum of
        records. The second has the shape (faults, locations), and turns the locations' chances into
        the faults'.
        """
        alike = defaultdict[tuple[Cause, int], list[int]](list)
        for row, (location, basic) in enumerate(zip(self.faults.locations, effects, strict=True)):
            if any(basic) and self.faults.can_strike(location):
                alike[location.cause, len(basic)].append(row)
        blocks, locations, shares = [sparse.csr_array((0, width), dtype=int)], [], []
        for (cause, count), rows in alike.items():
            powers = fault_powers(cause, count, self.faults.d)
            basic_faults = effect_matrix([each for row in rows for each in effects[row]], width)
            blocks.append(
                sparse.kron(sparse.eye_array(len(rows), dtype=int), powers, "csr") @ basic_faults
            )
            locations += [row for row in rows for _ in powers]
            shares += [1 / len(powers)] * (len(rows) * len(powers))
        faults = sparse.vstack(blocks, "csr")
        faults.data %= self.faults.d
        faults.eliminate_zeros()
        kept = np.flatnonzero(np.diff(faults.indptr))
        _, firsts, numbers = np.unique(
            fingerprints(faults)[kept], return_index=True, return_inverse=True
        )
        entries = np.array(shares)[kept], (numbers, np.array(locations, int)[kept])
        return faults[kept[firsts]], sparse.csr_array(entries, (len(firsts), len(effects)))


def _judged_sums(circuit: Circuit) -> tuple[list[Parity], list[Parity]]:
    """Return the sums of records that a decoder may read, and those that it has to get right."""
    # For a process fidelity, every noiseless record at the end must be right, and a decoder sees
    # only the detectors that the circuit itself measures.
    if circuit.observables and circuit.ideal.scores_output:
        readable = [each.terms for each in measured_detectors(circuit)]
        return readable, [((key, 1),) for key in circuit.ideal.keys]
    return [each.terms for each in circuit.detectors], [each.terms for each in circuit.observables]
