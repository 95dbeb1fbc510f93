"""This module holds the times and errors that a target's fields imply, before any calibration.

These rough estimates are called *figures*. They steer the compiler's choices. No reported fidelity
is based on their errors, but the noise of waiting through a readout uses their readout and reset
times.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

UNKNOWN_ENTANGLER_ERROR = 0.01  # where no error is known, only the number of entanglers counts
# A typical syndrome round, as that of the smallest surface code, has so many layers of entanglers
# and so many data qudits.
_LAYERS, _DATA_QUDITS = 4, 9


class SiteFigures(NamedTuple):
    """These figures are for a wire of one dimension on one site, averaged over its values.

    `relaxation` and `dephasing` are the process fidelity that it loses in a nanosecond. A local
    gate that mixes the values takes `local_ns`, and has `local_error` beyond that decay.
    """

    relaxation: float = 0.0
    dephasing: float = 0.0
    local_ns: float = 0.0
    local_error: float = 0.0
    readout_ns: float = 0.0
    readout_error: float = 0.0
    reset_ns: float = 0.0
    reset_error: float = 0.0

    @property
    def decay(self) -> float:
        """Return all the process fidelity that the wire loses in a nanosecond."""
        return self.relaxation + self.dephasing


class EntanglerFigures(NamedTuple):
    """An entangler takes `duration_ns`, and has `excess_error` beyond the decay in that time."""

    duration_ns: float = 0.0
    excess_error: float = 0.0


def rotations_in_local_gate(d: int) -> int:
    """Return the number of Givens rotations in a gate that mixes all values, such as F."""
    return d * (d - 1) // 2


def round_costs(
    sites: Mapping[int, SiteFigures], entanglers_ns: Sequence[float]
) -> dict[int, dict[str, float]]:
    """Return the error that a typical syndrome round gives a wire on each site.

    The key "wait" has the error of a data qudit, and "read" has that of an ancilla. All data qudits
    wait for the slowest readout and reset, so a site that is slower than the median is charged for
    their decay in the extra time.
    """
    if not sites:
        return {}
    reading_ns = {index: site.readout_ns + site.reset_ns for index, site in sites.items()}
    usual_ns = median(reading_ns.values())
    round_ns = usual_ns + _LAYERS * median(entanglers_ns or [0])
    data_decay = _DATA_QUDITS * fmean(site.decay for site in sites.values())
    costs = {}
    for index, site in sites.items():
        turns = 2 * site.local_error  # into the basis of a check, and back
        delay = data_decay * max(reading_ns[index] - usual_ns, 0)
        costs[index] = {
            "wait": turns + round_ns * site.decay,
            "read": turns + site.readout_error + site.reset_error + delay,
        }
    return costs
