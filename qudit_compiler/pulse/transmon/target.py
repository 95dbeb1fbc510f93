"""The physical fields of a transmon target."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qudit_compiler.device.fields import between
from qudit_compiler.device.target import Coupler
from qudit_compiler.pulse.platform import PulsedSite, PulsedTarget
from qudit_compiler.pulse.site import Decay, dephasing_gram
from qudit_compiler.support import limits

Lifetime = Annotated[float, between(0.01, 1e12)]
# For rough estimates: an entangler, the gates of a round, a round, and the wires that wait for it.
_ENTANGLER_NS, _GATES_NS, _ROUND_NS, _WAITING = 120, 400, 1000, 10


class TransmonSite(PulsedSite):
    frequency_ghz: Annotated[float, between(0.5, 50)] | None = None
    """Of the transition 0-1, with no flux."""
    anharmonicity_ghz: Annotated[float, between(-2, -0.005)] | None = None
    """The frequency of 1-2 less that of 0-1."""
    max_drive_ghz: Annotated[float, between(1e-4, 2)] | None = None
    """The Rabi frequency of 0-1 at full scale."""
    max_flux_ghz: Annotated[float, between(0, 5)] | None = None
    """How far full flux lowers the frequency."""
    t1_us: Annotated[tuple[Lifetime, ...], Field(min_length=1)] | None = None
    """The lifetimes of 1 -> 0, 2 -> 1 and so on. A level k with none decays at k / t1_us[0]."""
    t2_us: dict[str, Lifetime] | None = None
    """The total decay time of each coherence, relaxation included."""
    readout: tuple[tuple[Annotated[float, between(0, 1)], ...], ...] | None = None
    """Row j has the chances of reading each level from level j."""
    readout_ns: Annotated[float, between(1, 1e6)] | None = None
    """How long a measurement takes."""
    reset_ns: Annotated[float, between(1, 1e7)] | None = None
    """How long a reset takes. With `readout_ns` and without this, the target has no reset."""

    @property
    def size(self) -> int:
        """The levels simulated: |22> couples to |13> and on to |04>, and |33> on to |06>."""
        return max(5, 2 * self.levels - 1)

    def decay(self) -> Decay:
        """Levels past the usable ones dephase as the top one does."""
        t1, t2 = self.t1_us or (np.inf,), self.t2_us or {}
        fall = np.array(
            [0, *(1 / t1[k - 1] if k <= len(t1) else k / t1[0] for k in range(1, self.size))]
        )
        pure = np.zeros((self.levels, self.levels))
        for (j, k), name in zip(self._pairs(), self._pair_names(), strict=True):
            if name in t2:
                pure[j, k] = pure[k, j] = 1 / t2[name] - (fall[j] + fall[k]) / 2
        like = np.minimum(np.arange(self.size), self.levels - 1)
        return Decay(np.diag(fall[1:], 1) / 1000, pure[np.ix_(like, like)] / 1000)

    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(self.levels), 2))

    def _pair_names(self) -> list[str]:
        return [f"{j}{k}" for j, k in self._pairs()]

    @model_validator(mode="after")
    def _check_decay(self) -> Self:
        if self.t2_us is None:
            return self
        names = self._pair_names()
        spare = [f"{j}{k}" for j, k in itertools.combinations(range(10), 2)]
        if not set(names) <= set(self.t2_us) <= {*names, *spare}:
            raise ValueError(
                f"t2_us needs the keys {', '.join(names)}, not {', '.join(self.t2_us)}"
            )
        decay = self.decay()
        loss = decay.jumps.sum(0)
        for (j, k), name in zip(self._pairs(), names, strict=True):
            if decay.dephasing[j, k] < -1e-9 * loss.max():
                raise ValueError(
                    f"t2_us.{name} = {self.t2_us[name]:g} is longer than relaxation allows: with "
                    f"these t1_us it is at most {2e-3 / (loss[j] + loss[k]):.4g}"
                )
        rates = np.linalg.eigvalsh(dephasing_gram(decay.dephasing))
        if rates[0] < -1e-9 * (rates[-1] + loss.max()):
            raise ValueError(
                "no physical channel has these t2_us: once relaxation is taken out, the square "
                "roots of the dephasing rates must be distances between points, one for each level"
            )
        return self

    @model_validator(mode="after")
    def _check_readout(self) -> Self:
        if self.readout is not None:
            if len(self.readout) < self.levels or {len(row) for row in self.readout} != {
                len(self.readout)
            }:
                raise ValueError(f"readout must be a square table with {self.levels} rows")
            for index, row in enumerate(self.readout):
                if abs(sum(row) - 1) > 1e-6:
                    raise ValueError(f"row {index} of readout adds up to {sum(row):.6g}, not 1")
        return self


class TransmonCoupler(Coupler):
    max_coupling_ghz: Annotated[float, between(1e-4, 1)] | None = None
    """The exchange coupling at full scale."""
    idle_zz_khz: Annotated[float, between(-1e4, 1e4)] = 0.0
    """The coupling n_a n_b that is always on."""


class TransmonTarget(PulsedTarget):
    platform: Literal["transmon"]
    """Only the listed couplers interact."""
    dt_ns: Annotated[float, between(0.05, 4)] | None = None
    """How long each sample is held."""
    sites: tuple[TransmonSite, ...] = Field(alias="site", min_length=1, max_length=limits.WIRES)
    couplers: tuple[TransmonCoupler, ...] = Field(alias="coupler", default=())

    def with_noise(self, scale: float) -> dict[str, Any]:
        fields = self.fields()
        for site in fields["site"]:
            if "t1_us" in site:
                site["t1_us"] = [time / scale for time in site["t1_us"]]
            if "t2_us" in site:
                site["t2_us"] = {pair: time / scale for pair, time in site["t2_us"].items()}
            if "readout" in site:
                one = np.eye(len(site["readout"]))
                site["readout"] = (one + scale * (site["readout"] - one)).tolist()
            site["reset_error"] = scale * site.get("reset_error", 0)
        for coupler in fields.get("coupler", []):  # a coherent error goes as its square
            coupler["idle_zz_khz"] = scale**0.5 * coupler.get("idle_zz_khz", 0)
        return fields

    @property
    def has_reset(self) -> bool:
        sites = (self.sites[site] for site in self.working)
        return not any(site.readout_ns and not site.reset_ns for site in sites)

    def resets_pay(self) -> bool:
        """The data wait for a reset. But an ancilla with none has to keep its value while it is
        read, and its leakage stays. In simulated surface codes that costs like 0.3 of a round.
        """
        sites = [self.sites[site] for site in self.working]
        rate = float(np.mean([self._rates[site] for site in self.working]))
        reset_ns, readout_ns, error = np.mean(
            [(site.reset_ns or 0, site.readout_ns or 0, site.reset_error) for site in sites], 0
        )
        return not rate or bool(reset_ns < 0.3 * (readout_ns + _GATES_NS - error / rate))

    def entangler_error(self, a: int, b: int) -> float:
        return _ENTANGLER_NS * (self._rates[a] + self._rates[b]) or super().entangler_error(a, b)

    def wait_error(self, site: int) -> float:
        return _ROUND_NS * self._rates[site]

    def read_error(self, site: int) -> float:
        readout = self.sites[site].readout
        return (1 - readout[0][0] if readout else 0) + self._delays[site]

    @cached_property
    def _delays(self) -> list[float]:
        """The slowest readout and reset set the length of a round, which all the data wait for."""
        times = np.array([(site.readout_ns or 0) + (site.reset_ns or 0) for site in self.sites])
        late = np.maximum(times - np.median(times), 0)
        return list((_WAITING * np.mean(self._rates) * late).tolist())

    @cached_property
    def _rates(self) -> list[float]:
        """Each site's loss of process fidelity in a nanosecond."""
        return [
            float(
                -np.einsum("jkjk->jk", site.decay().generator())[
                    : site.levels, : site.levels
                ].mean()
            )
            if site.t1_us
            else 0.0
            for site in self.sites
        ]
