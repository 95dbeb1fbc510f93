"""This module defines and validates the physical fields of a transmon target.

It also derives the sites' energies and decay from them, and the rough times and errors that the
compiler's searches use before any pulse is calibrated.
"""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qudit_compiler.device.fields import between
from qudit_compiler.device.figures import SiteFigures, rotations_in_local_gate
from qudit_compiler.device.target import Coupler
from qudit_compiler.pulse.platform import PulsedSite, PulsedTarget, scaled
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.pulse.site import CAUSES, Decay, noise_modes
from qudit_compiler.pulse.transmon.coherence import (
    WILD,
    pair_names,
    possible_ramsey,
    possible_t2,
    pure_dephasing,
    ramsey_rate,
    slow_dephasing,
)
from qudit_compiler.pulse.transmon.dressing import Dressed, dress
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import notice

Lifetime = Annotated[float, between(0.01, 1e12)]
# These are the typical lengths of calibrated gates, in periods of what limits their speed. That is
# the anharmonicity for a rotation and for a fused Fourier gate, and the coupling for an entangler
# of qubits and of qutrits.
_ROTATION_PERIODS, _FUSED_PERIODS = 3.0, 3.5
_TUNABLE_PERIODS, _FIXED_PERIODS = (1.3, 2.1), (1.0, 1.7)
_STRONG_COUPLING_GHZ = 0.03  # a stronger one makes no entangler shorter
_TYPICAL_ROTATION_NS, _TYPICAL_ENTANGLER_NS = 20.0, 100.0  # used if no field gives the length


class TransmonSite(PulsedSite):
    """This holds the fields of one transmon. Those that only pulses need may be left out."""

    frequency_ghz: Annotated[float, between(0.5, 50)] | None = None
    """The frequency of the transition 0-1, with no flux."""
    anharmonicity_ghz: Annotated[float, between(-2, -0.005)] | None = None
    """The frequency of the transition 1-2 minus that of 0-1."""
    max_drive_ghz: Annotated[float, between(1e-4, 2)] | None = None
    """The Rabi frequency of 0-1 at full scale."""
    max_flux_ghz: Annotated[float, between(0, 5)] | None = None
    """How far full flux lowers the frequency."""
    t1_us: Annotated[tuple[Lifetime, ...], Field(min_length=1)] | None = None
    """The lifetimes of 1 -> 0, 2 -> 1 and so on. A level k with none decays at k / t1_us[0]."""
    t2_us: dict[str, Lifetime] | None = None
    """The total decay time of each coherence with an echo, relaxation included."""
    t2_ramsey_us: dict[str, Lifetime] | None = None
    """The time in which each coherence falls to 1/e with no echo. The rest is slow noise."""
    readout: tuple[tuple[Annotated[float, between(0, 1)], ...], ...] | None = None
    """Row j has the chances of reading each level from level j."""
    readout_ns: Annotated[float, between(1, 1e6)] | None = None
    """How long a measurement takes."""
    reset_ns: Annotated[float, between(1, 1e7)] | None = None
    """How long a reset takes. With `readout_ns` and without this, the target has no reset."""
    readout_idle_error: Annotated[float, between(0, 0.7)] | None = None
    """The measured process infidelity of waiting through another site's readout and reset."""
    rotation_ns: Annotated[float, between(0.1, 1e6)] | None = None
    """The measured length of one pulse. It times the gates of a target with no `max_drive_ghz`."""
    leakage_per_us: Annotated[float, between(0, 1)] = 0.0
    """The rate of heating out of the top level that a program uses."""
    leakage_removal_ns: Annotated[float, between(0.1, 1e7)] | None = None
    """How long the lab's own leakage removal takes. Without this, the site has none."""
    leakage_removal_efficiency: Annotated[float, between(0, 1)] = 1.0
    """The chance that leakage removal returns a leaked site to the highest level in use."""
    leakage_removal_error: Annotated[float, between(0, 0.7)] | None = None
    """The measured process infidelity of leakage removal on the levels in use, with decay."""

    @property
    def size(self) -> int:
        """Return the number of levels that are simulated.

        It exceeds the usable ones, since |22> couples to |13> and on to |04>, and |33> on to |06>.
        """
        return max(5, 2 * self.levels - 1)

    @property
    def relaxation(self) -> Array:
        """Return the rate at which each level decays to the one below it, per microsecond."""
        t1 = self.t1_us or (np.inf,)
        return np.array(
            [0, *(1 / t1[k - 1] if k <= len(t1) else k / t1[0] for k in range(1, self.size))]
        )

    def energies(self) -> Array:
        """Return the levels' bare energies in GHz, which include no coupling."""
        n = np.arange(self.size)
        return (self.frequency_ghz or 0) * n + (self.anharmonicity_ghz or 0) * n * (n - 1) / 2

    def decay(self) -> Decay:
        """Return the decay per ns. Levels past the usable ones dephase as the top one does."""
        pure = pure_dephasing(self.relaxation[: self.levels], self.t2_us or {})
        like = np.minimum(np.arange(self.size), self.levels - 1)
        return Decay(np.diag(self.relaxation[1:], 1) / 1000, pure[np.ix_(like, like)] / 1000)

    def slow_noise(self) -> Array:
        """Return the levels' detunings in rad/ns, with a row for each source of slow noise.

        Each row is multiplied by a standard Gaussian number, which is fixed during a shot.
        """
        if not (self.t2_us and self.t2_ramsey_us):
            return np.zeros((0, self.size))
        modes = noise_modes(slow_dephasing(self.levels, self.t2_us, self.t2_ramsey_us))
        return np.asarray(modes[:, np.minimum(np.arange(self.size), self.levels - 1)] / 1000)

    def made_physical(self) -> tuple[Self, dict[str, str]]:
        """Return the site with missing values estimated and impossible ones moved, and notes.

        The notes map a sentence on each change to the values that it concerns.
        """
        changes: dict[str, Any] = {}
        notes: dict[str, str] = {}

        def mend(key: str, times: dict[str, float]) -> dict[str, float]:
            given: dict[str, float] = getattr(self, key)
            for name in (name for name in times if times[name] != given.get(name)):
                changes[key] = given | times
                if name not in given:
                    notes[f"{key}.{name} is not given, and is estimated"] = f"{times[name]:.3g}"
                elif abs(times[name] / given[name] - 1) > 1e-4:
                    what = (
                        f"{key}.{name} is not physically possible, and is moved to the nearest "
                        "time that is"
                    )
                    notes[what] = f"{given[name]:g} to {times[name]:.4g}"
            return times

        if self.t2_us:
            t2 = mend("t2_us", possible_t2(self.relaxation[: self.levels], self.t2_us))
            if self.t2_ramsey_us:
                mend("t2_ramsey_us", possible_ramsey(self.levels, t2, self.t2_ramsey_us))
        if self.readout and (given := len(self.readout)) < self.levels:
            right = self.readout[-1][-1]
            table = np.zeros((self.levels, self.levels))
            table[:given, :given] = self.readout
            for level in range(given, self.levels):
                table[level, level - 1 : level + 1] = round(1 - right, 12), right
            changes["readout"] = tuple(map(tuple, table.tolist()))
            what = "readout lacks the higher levels, which are taken to be read as well as its last"
            notes[what] = f"{right:g}"
        site = self.model_copy(update=changes) if changes else self
        return site, notes

    @model_validator(mode="after")
    def _check_decay(self) -> Self:
        if self.t2_ramsey_us and not self.t2_ramsey_us.keys() <= set(pair_names(10)):
            names = ", ".join(pair_names(self.levels))
            raise ValueError(
                f"t2_ramsey_us has the keys {names}, not {', '.join(self.t2_ramsey_us)}"
            )
        if self.t2_us is None:
            if self.t2_ramsey_us:
                raise ValueError("t2_ramsey_us needs t2_us, the times with an echo, beside it")
            return self
        if "01" not in self.t2_us or not self.t2_us.keys() <= set(pair_names(10)):
            names = ", ".join(pair_names(self.levels))
            raise ValueError(f"t2_us needs the keys {names}, not {', '.join(self.t2_us)}")
        # A time that is too long by the factor `WILD` is refused. `made_physical` mends the others.
        loss = self.relaxation[: self.levels]
        for name in self.t2_us.keys() & pair_names(self.levels):
            if self.t2_us[name] * (total := loss[int(name[0])] + loss[int(name[1])]) >= 2 * WILD:
                raise ValueError(
                    f"t2_us.{name} = {self.t2_us[name]:g} is longer than relaxation allows: with "
                    f"these t1_us it is at most {2 / total:.4g}"
                )
        near = possible_t2(loss, self.t2_us)
        if any(abs(np.log(near[n] / self.t2_us.get(n, near[n]))) > np.log(WILD) for n in near):
            raise ValueError(
                "no physical channel has nearly these t2_us: once relaxation is taken out, the "
                "square roots of the dephasing rates must be distances between points, one for "
                "each level"
            )
        return self

    @model_validator(mode="after")
    def _check_removal(self) -> Self:
        has_figures = self.leakage_removal_efficiency < 1 or self.leakage_removal_error is not None
        if has_figures and self.leakage_removal_ns is None:
            raise ValueError("the figures of a leakage removal need its leakage_removal_ns")
        return self

    @model_validator(mode="after")
    def _check_readout(self) -> Self:
        if self.readout is not None:
            if len(self.readout) < 2 or {len(row) for row in self.readout} != {len(self.readout)}:
                raise ValueError(f"readout must be a square table with {self.levels} rows")
            for index, row in enumerate(self.readout):
                if abs(sum(row) - 1) > 1e-6:
                    raise ValueError(f"row {index} of readout adds up to {sum(row):.6g}, not 1")
        return self


class TransmonCoupler(Coupler):
    """This holds the fields of the coupling between two transmons, tunable or fixed."""

    max_coupling_ghz: Annotated[float, between(1e-4, 1)] | None = None
    """The exchange coupling at full scale."""
    coupling_ghz: Annotated[float, between(1e-5, 0.05)] | None = None
    """A fixed exchange coupling J, in place of `max_coupling_ghz`."""
    idle_zz_khz: Annotated[float, between(-1e4, 1e4)] = 0.0
    """The residual ZZ coupling, a term n_a n_b that is always on."""
    drive_crosstalk: Annotated[float, between(0, 1)] = 0.0
    """The share of each site's drive amplitude that reaches the other: -40 dB is 0.01."""
    entangler_ns: Annotated[float, between(0.1, 1e7)] | None = None
    """The measured length of an entangler, for a target with no pulses."""


class TransmonTarget(PulsedTarget):
    """This holds the fields of a chip of transmons."""

    site_ports: ClassVar = DRIVE, "flux"

    platform: Literal["transmon"]
    """Only the listed couplers interact."""
    dt_ns: Annotated[float, between(0.05, 4)] | None = None
    """The time for which each sample is held."""
    sites: tuple[TransmonSite, ...] = Field(alias="site", min_length=1, max_length=limits.WIRES)
    couplers: tuple[TransmonCoupler, ...] = Field(alias="coupler", default=())

    @cached_property
    def is_timed(self) -> bool:
        """Return whether the chip is known only by measured gates, and so gets no pulses."""
        has_lengths = any(site.rotation_ns for site in self.sites)
        has_drives = any(site.max_drive_ghz for site in self.sites)
        return has_lengths and not has_drives

    @property
    def has_crosstalk(self) -> bool:
        return any(coupler.drive_crosstalk for coupler in self.couplers)

    @model_validator(mode="after")
    def _check_fixed(self) -> Self:
        fixed = [i for i, coupler in enumerate(self.couplers) if coupler.coupling_ghz]
        tunable = [i for i, coupler in enumerate(self.couplers) if coupler.max_coupling_ghz]
        if fixed and tunable:
            raise ValueError(
                f"coupler[{fixed[0]}] has coupling_ghz and coupler[{tunable[0]}] max_coupling_ghz, "
                "but a chip's couplers must be all fixed or all tunable"
            )
        return self

    @cached_property
    def exchanges(self) -> dict[tuple[int, int], float]:
        """Return the fixed couplings J in GHz, broken ones too, where frequencies are known."""
        known = [bool(site.frequency_ghz and site.anharmonicity_ghz) for site in self.sites]
        return {
            (min(c.sites), max(c.sites)): c.coupling_ghz
            for c in self.couplers
            if c.coupling_ghz and all(known[site] for site in c.sites)
        }

    @cached_property
    def dressed(self) -> dict[tuple[int, int], Dressed]:
        """Return the dressed levels of each pair in `exchanges`, taken by itself."""
        return {
            pair: dress([self.sites[site].energies() for site in pair], {(0, 1): ghz})
            for pair, ghz in self.exchanges.items()
        }

    def made_physical(self) -> Self:
        """Return the target with every site made physical, and give notice of what changed."""
        sites, notes = zip(*(site.made_physical() for site in self.sites), strict=True)
        for what in dict.fromkeys(what for site_notes in notes for what in site_notes):
            places = [
                f"site {i}: {site_notes[what]}"
                for i, site_notes in enumerate(notes)
                if what in site_notes
            ]
            more = f", and {len(places) - 3} more" if len(places) > 3 else ""
            notice(f"{what} ({'; '.join(places[:3])}{more})")
        if self.is_timed and self.has_crosstalk:
            notice(
                "drive_crosstalk is not simulated, since this target has measured gates and no "
                "pulses: count it in rotation_error and entangler_error, or give the fields for "
                "pulses"
            )
        changed = any(new is not old for new, old in zip(sites, self.sites, strict=True))
        return self.with_fields(sites=sites) if changed else self

    def with_noise(self, scale: float) -> dict[str, Any]:
        """Return the fields with their rates and chances of error multiplied by `scale`.

        The target must have been made physical. `leakage_removal_efficiency` is not scaled.
        """
        fields = super().with_noise(scale)
        for site, original in zip(fields["site"], self.sites, strict=True):
            if original.t2_us and original.t2_ramsey_us:
                slow = scale * slow_dephasing(
                    original.levels, original.t2_us, original.t2_ramsey_us
                )
                site["t2_ramsey_us"] = {}
                for name in pair_names(original.levels):
                    t2 = np.array(original.t2_us[name] / scale)
                    rate = ramsey_rate(t2, slow[int(name[0]), int(name[1])])
                    site["t2_ramsey_us"][name] = 1 / float(rate)
            if "t1_us" in site:
                site["t1_us"] = [time / scale for time in site["t1_us"]]
            if "t2_us" in site:
                site["t2_us"] = {pair: time / scale for pair, time in site["t2_us"].items()}
            if "readout" in site:
                identity = np.eye(len(site["readout"]))
                site["readout"] = (identity + scale * (site["readout"] - identity)).tolist()
            if "leakage_per_us" in site:
                site["leakage_per_us"] *= scale
        for coupler in fields.get("coupler", []):  # a coherent error goes as its square
            coupler["idle_zz_khz"] = scale**0.5 * coupler.get("idle_zz_khz", 0)
            if "drive_crosstalk" in coupler:
                coupler["drive_crosstalk"] *= scale**0.5
        return fields

    def drifted(self, gain: float, ghz: float) -> Self:
        sites = (scaled(site, gain, "max_drive_ghz", "max_flux_ghz") for site in self.sites)
        moved = [
            site.model_copy(
                update={"frequency_ghz": site.frequency_ghz and site.frequency_ghz + ghz}
            )
            for site in sites
        ]
        couplers = [scaled(coupler, gain, "max_coupling_ghz") for coupler in self.couplers]
        return self.with_fields(sites=tuple(moved), couplers=tuple(couplers))

    @property
    def has_reset(self) -> bool:
        """Return False if a working site gives the length of a readout but none of a reset."""
        sites = (self.sites[site] for site in self.working)
        return not any(site.readout_ns and not site.reset_ns for site in sites)

    def removes_leakage(self, site: int) -> bool:
        return self.sites[site].leakage_removal_ns is not None

    @cached_property
    def states_leakage(self) -> bool:
        """Return whether any site or coupler gives a rate or a chance of leakage."""
        heats = any(site.leakage_per_us for site in self.sites)
        return heats or any(coupler.entangler_leakage for coupler in self.couplers)

    @cached_property
    def has_times(self) -> bool:
        """Return whether any site gives its lifetimes."""
        return any(site.t1_us for site in self.sites)

    def _site_figures(self, site: int, d: int) -> SiteFigures:
        fields, levels = self.sites[site], list(range(d))
        relaxation = dephasing = 0.0
        if fields.t1_us:
            decay = fields.decay()
            relaxation, dephasing = (decay.only(cause).error_rate(levels) for cause in CAUSES)
        rotation_ns = fields.rotation_ns or _TYPICAL_ROTATION_NS
        local_ns = rotations_in_local_gate(d) * rotation_ns
        if fields.anharmonicity_ghz and not self.is_timed:
            rotation_ns = _ROTATION_PERIODS / abs(fields.anharmonicity_ghz)
            local_ns = rotations_in_local_gate(d) * rotation_ns
            if d == 3 and not (fields.angles_deg or self.exchanges):  # then it is one fused pulse
                local_ns = _FUSED_PERIODS / abs(fields.anharmonicity_ghz)
        # A measured error includes decay, so only its excess over the decay is added.
        excess = max((fields.rotation_error or 0) - rotation_ns * (relaxation + dephasing), 0)
        read_right = np.diag(fields.readout)[:d].mean() if fields.readout else 1
        return SiteFigures(
            # Only the highest value leaks, and the wire holds it with the chance 1 / d.
            relaxation=relaxation + fields.leakage_per_us / 1000 / d,
            dephasing=dephasing,
            local_ns=local_ns,
            local_error=rotations_in_local_gate(d) * excess,
            readout_ns=fields.readout_ns or 0,
            readout_error=float(1 - read_right),
            reset_ns=fields.reset_ns or 0,
            reset_error=fields.reset_error,
        )

    def _entangler_ns(self, a: int, b: int, d: int) -> float:
        """Return an entangler's length for wires of dimension d: as measured, or else estimated."""
        coupler = self._listed_couplers[frozenset((a, b))]
        assert isinstance(coupler, TransmonCoupler)
        if coupler.entangler_ns and (self.is_timed or not self.dt_ns):
            return coupler.entangler_ns
        if coupler.coupling_ghz:
            periods, coupling_ghz = _FIXED_PERIODS, coupler.coupling_ghz
        elif coupler.max_coupling_ghz:
            periods = _TUNABLE_PERIODS
            coupling_ghz = min(coupler.max_coupling_ghz, _STRONG_COUPLING_GHZ)
        else:
            return _TYPICAL_ENTANGLER_NS
        # Past qubits, the qutrits' length is scaled by the number of entries in the phase table.
        return (periods[0] if d == 2 else periods[1] * d**2 / 9) / coupling_ghz
