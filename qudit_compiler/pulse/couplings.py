"""Always-on couplings J n_a n_b, split about each site's mean charge m(t):

    n_a n_b = (n_a - m_a)(n_b - m_b) + m_b n_a + m_a n_b - m_a m_b

The middle terms only shift frequencies, so the scheduler can undo them with virtual phases. The
simulation applies all the terms, so the guess for m does not bear on its accuracy.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.support.arrays import TAU


class _Integral:
    """Of a function of time that changes in steps."""

    def __init__(self, value: float) -> None:
        self.times, self.values, self.sums = [0.0], [value], [0.0]

    def step(self, time: float, value: float) -> None:
        if value != self.values[-1]:
            self.sums.append(self(time))
            self.times.append(time)
            self.values.append(value)

    def __call__(self, time: float) -> float:
        index = bisect_right(self.times, time) - 1
        return self.sums[index] + self.values[index] * (time - self.times[index])


class Occupation:
    """Times count samples. A pair's own gate includes their coupling, so it is left out here."""

    def __init__(
        self,
        native: NativeProgram,
        starts: Sequence[int],
        lengths: Sequence[int],
        platform: Platform,
    ) -> None:
        self.end = max(map(sum, zip(starts, lengths, strict=True)), default=0)
        self.rates = {
            pair: TAU * ghz * platform.dt
            for pair, ghz in platform.couplings().items()
            if set(pair) <= set(native.levels)
        }
        self.charges = {site: platform.site(site).charge for site in native.levels}
        self.neighbours: dict[int, list[tuple[int, int]]] = {site: [] for site in native.levels}
        for pair in self.rates:
            for site in pair:
                self.neighbours[site].append(pair)
        awake = {s: float(self.charges[s][list(own)].mean()) for s, own in native.levels.items()}
        mean = awake | dict.fromkeys(native.at_rest(), 0.0)
        events: list[tuple[float, tuple[int, ...], float]] = []
        for op, start, length in (
            zip(native.ops, starts, lengths, strict=True) if self.rates else ()
        ):
            if op.kind == "r" and not op.when:
                events.append((start + length / 2, op.sites, awake[op.sites[0]]))
            elif op.kind in ("measure", "reset"):  # a syndrome is mostly 0
                events.append((start, op.sites, 0.0))
            elif op.is_pulse and op.sites in self.rates and not op.when:
                events += [(start, op.sites, 0.0), (start + length, op.sites, 1.0)]
        on: dict[tuple[int, ...], float] = dict.fromkeys(self.rates, 1.0)
        # For each pair: the time for which it acts, and that time weighed by m_a and by m_b.
        self.integrals = {
            pair: [_Integral(v) for v in (1.0, mean[pair[0]], mean[pair[1]])] for pair in self.rates
        }
        for time, sites, value in sorted(events, key=lambda event: event[0]):
            if len(sites) == 1:
                mean[sites[0]] = value
            else:
                on[sites] = value
            for pair in self.neighbours[sites[0]]:
                for integral, weight in zip(
                    self.integrals[pair], (1.0, mean[pair[0]], mean[pair[1]]), strict=True
                ):
                    integral.step(time, on[pair] * weight)

    def angles(self, pair: tuple[int, int], time: float) -> list[float]:
        """The integrals of 2 pi J, of 2 pi J m_a and of 2 pi J m_b up to a time."""
        return [self.rates[pair] * integral(time) for integral in self.integrals[pair]]

    def mean_phase(self, site: int, time: float) -> float:
        """What a unit of the site's charge has lost to its neighbours' mean charge."""
        return sum(
            self.angles(pair, time)[2 if pair[0] == site else 1] for pair in self.neighbours[site]
        )
