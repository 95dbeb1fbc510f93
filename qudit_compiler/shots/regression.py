"""This module finds by which factors the parts of a chip differ from the model.

A *part* g is one kind of noise on a site or a coupler, and its noise is 1 + a_g times the model's.
Its signature s_g is the change of each rate with a_g (see `signatures`). This module minimises the
weighted squares

    chi^2 = sum over rates  (r_measured - r_model - sum over g of a_g s_g)^2 / variance

A chip has more parts than the detectors can tell apart. So `differing_parts` takes few of them,
one at a time, and `fitted_factors` pulls all of them towards their common factor.

The sum treats the rates as independent. They are not, since one fault adds to every detector and
every pair that it trips. So the significance of a part is checked against its scatter among runs of
the model itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from qudit_compiler.shots.signatures import Signatures
from qudit_compiler.shots.statistics import Rates, variance_of_difference
from qudit_compiler.support.arrays import Array

# The relative error of each rate that is assumed to remain, however many shots there are.
_MODEL_ERROR = 0.03
_SIGNIFICANT = 5  # the standard errors by which a part must differ, to be named
_NOTABLE = 1.3  # the least factor between a part that is named and the rest of the chip
_MOST_NAMED = 5  # the limit on the parts that are named
# A later part needs this share of the first one's significance. Less may be a flaw of the first
# one's signature.
_LEAST_SHARE_OF_FIRST = 0.25
_TIED = 1  # two parts whose chi^2 differ by less than this explain the rates equally well
_ALIKE = 16  # two parts whose chi^2 differ by less than this are reported as alike
_LEAST_LIKENESS = 0.8  # the least correlation between the signatures of two such parts
_PRIOR_SPREAD = 1.0  # in a fit, the parts' factors scatter by this share of their common factor
# A fitted factor is at least this share of the common one. That floor keeps the faults at a
# boundary, which trip one detector, from being fitted away.
_LEAST_SHARE = 0.2


class Regression:
    """This holds the normal equations `gram` a = `pull` of the least squares.

    `excess` is the best a if all parts must have the same one.
    """

    def __init__(self, signatures: Signatures, measured: Rates, predicted: Rates) -> None:
        observed, expected = (rates.averaged(signatures.means) for rates in (measured, predicted))
        self._shot_noise = variance_of_difference(observed, expected)
        model_error = _MODEL_ERROR * np.maximum(observed.values, expected.values)
        weighted = signatures.matrix.T @ sparse.diags_array(1 / (self._shot_noise + model_error**2))
        self._weighted = sparse.csr_array(weighted)
        self._means = signatures.means
        self._model_variances = expected.variances
        self.parts = signatures.parts
        self.gram: Array = (weighted @ signatures.matrix).toarray()
        self.pull: Array = weighted @ (observed.values - expected.values)
        self.excess = float(self.pull.sum() / (self.gram.sum() or 1))

    def fitted_factors(self) -> Array:
        """Return the factor on each part's noise that best explains the measured rates."""
        common = max(1 + self.excess, 0.01)
        size = len(self.parts)
        prior = (_PRIOR_SPREAD * common) ** -2
        least = _LEAST_SHARE * common
        gram = self.gram + prior * np.eye(size)
        # The unknowns are the factors less their floor, which cannot be negative.
        pull = self.pull + prior * (common - 1) - gram.sum(1) * (least - 1)
        # With gram = L L^T, the problem is the non-negative least squares of L^T x = L^-1 pull.
        root = np.linalg.cholesky(gram)
        target = scipy.linalg.solve_triangular(root, pull, lower=True)
        return np.asarray(least + scipy.optimize.nnls(root.T, target, maxiter=30 * size)[0])

    def differing_parts(
        self, model_runs: Callable[[], Iterable[Rates]]
    ) -> tuple[float, list[dict[str, Any]]]:
        """Return the factor of the rest of the chip, and the parts that differ, clearest first.

        `model_runs` simulates equal runs of the model. It is called only if a part stands out.
        """
        candidates = list(self._standing_out())
        named = []
        if candidates:
            widening = self._widening([part for part, *_ in candidates], model_runs())
            for (part, score, alike), factor in zip(candidates, widening.tolist(), strict=True):
                if score / factor >= _SIGNIFICANT:
                    named.append((part, score / factor, alike))
            named.sort(key=lambda entry: -entry[1])
        # Fit one factor that all parts share, and one addition to it for each named part.
        basis = np.vstack(
            [np.ones(len(self.parts)), np.eye(len(self.parts))[[x for x, *_ in named]]]
        )
        common, *extras = np.linalg.lstsq(basis @ self.gram @ basis.T, basis @ self.pull)[0]
        rest = max(float(1 + common), 0.0)
        entries: list[dict[str, Any]] = [
            self._described(part)
            | {"factor": max(rest + float(extra), 0.0), "significance": significance}
            | {"alike": [self._described(other) for other in alike]}
            for (part, significance, alike), extra in zip(named, extras, strict=True)
        ]
        return rest, [x for x in entries if not rest / _NOTABLE < x["factor"] < rest * _NOTABLE]

    def _standing_out(self) -> Iterator[tuple[int, float, list[int]]]:
        """Yield the part that lowers chi^2 most, its significance, and those that look like it.

        This is forward selection. First the signature of the whole chip is projected out of all
        signatures, and then that of each part that is taken.
        """
        gram = self.gram
        pull = self.pull
        direction = np.ones(len(self.parts))
        least = float(_SIGNIFICANT)
        for _ in range(_MOST_NAMED if self.gram.any() else 0):
            overlaps = gram @ direction
            shares = overlaps / (overlaps @ direction)
            gram = gram - np.outer(shares, overlaps)
            pull = pull - shares * (pull @ direction)
            # A part whose signature has been projected away, up to rounding, gets the score 0. The
            # square of a score is the fall in chi^2 from taking that part.
            is_left = gram.diagonal() > 1e-6 * self.gram.diagonal()
            norms = np.sqrt(np.where(is_left, gram.diagonal(), np.inf))
            scores = np.abs(pull / norms)
            if scores.max() < least:
                return
            least = max(least, _LEAST_SHARE_OF_FIRST * scores.max())
            likeness = gram[scores.argmax()] / norms / norms[scores.argmax()]
            gaps = np.where(likeness > _LEAST_LIKENESS, scores.max() ** 2 - scores**2, np.inf)
            # Of the tied parts, take the one with the largest signature.
            best = int(np.where(gaps < _TIED, norms, 0).argmax())  # it needs the least factor
            alike = np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < _ALIKE)]
            yield best, float(scores[best]), [other for other in alike.tolist() if other != best]
            direction = np.eye(len(pull))[best]

    def _widening(self, parts: list[int], model_runs: Iterable[Rates]) -> Array:
        """Return each part's true standard error, divided by that for independent rates."""
        weights = self._weighted[parts]
        pulls = []
        for rates in model_runs:
            pulls.append(weights @ (self._means @ rates.values) * rates.shots**0.5)
        # Both are variances of a part's pull for one shot.
        actual = np.var(pulls, axis=0, ddof=1)
        if_independent = weights.power(2) @ self._model_variances
        excess = np.maximum(actual / np.maximum(if_independent, 1e-300) - 1, 0)
        # Only the share of the variance that is shot noise is too small, and not the model's error.
        share = weights.power(2) @ self._shot_noise / self.gram.diagonal()[parts]
        return np.asarray(np.sqrt(1 + excess * share))

    def _described(self, part: int) -> dict[str, Any]:
        return {"sites": list(self.parts[part].sites), "kind": self.parts[part].kind}
