"""This module defines what the rest of the compiler asks of a platform.

A `PulsedTarget` has the fields of a target file. A `Platform` has the physics that follows from
them: the sites' models, the calibration of gates, and the rules for scheduling. Transmons and ions
each have subclasses of both.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, Field, StrictStr, model_validator

from qudit_compiler.circuit.entanglers import Entangler, Levels
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.fields import between
from qudit_compiler.device.target import Site, Target
from qudit_compiler.pulse import rotation
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.port_names import READOUT, TIMER, check_port_names, default_name
from qudit_compiler.pulse.pulse import Frame, Grid, Play, Pulse, samples
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.support.arrays import TAU, Array, on_axes
from qudit_compiler.support.cache import digest
from qudit_compiler.support.errors import InputError, at

# A source of slow noise is named by its site, or by -1 if all sites share it, and by a number.
Source: TypeAlias = tuple[int, int]
_Table = TypeVar("_Table", bound=BaseModel)
# These fields of sites and couplers are probabilities of errors, which `with_noise` multiplies.
_CHANCES = (
    "reset_error",
    "rotation_error",
    "entangler_error",
    "entangler_leakage",
    "leakage_removal_error",
    "readout_idle_error",
)
# Each field that `with_noise` scales is in one of these groups.
NOISE_GROUPS = {
    "coherence": (
        *("t1_us", "t2_us", "t2_ramsey_us"),
        *(
            "upper_lifetime_s",
            "field_coherence_ms",
            "laser_coherence_ms",
            "motional_coherence_ms",
            "slow_field_microgauss",
            "slow_frequency_hz",
        ),
    ),
    "gates": (
        *("rotation_error", "entangler_error", "leakage_removal_error"),
        *("drive_crosstalk", "idle_zz_khz", "crosstalk", "heating_per_s", "other_heating_per_s"),
    ),
    "readout": ("readout", "readout_error", "reset_error", "readout_idle_error"),
    "leakage": ("entangler_leakage", "leakage_per_us"),
}
# These fields may be left out even when pulses are asked for.
_OPTIONAL = ("transitions", "angles_deg", "error", "t2_ramsey_us", "leakage_removal_ns", *_CHANCES)


class PulsedSite(Site):
    """This holds the fields that a site has on every platform with pulses."""

    reset_error: Annotated[float, between(0, 0.5)] = 0.0
    """The chance that a reset leaves level 1 rather than level 0."""
    rotation_error: Annotated[float, between(0, 0.7)] | None = None
    """The measured process infidelity of one pulse, with decay and without leakage."""


class PulsedTarget(Target):
    """This is a target that can be given pulses, once its physical fields are all there."""

    site_ports: ClassVar[tuple[str, ...]]

    dt_ns: Annotated[float, between(0.01, 1e4)] | None = None
    """The time for which each sample is held."""
    bandwidth_ghz: Annotated[float, between(1e-6, 50)] | None = None
    """At most 0.5% of a waveform's energy may lie beyond this frequency."""
    granularity: Annotated[int, between(1, 1024)] = 1
    """Every start and every length is a multiple of so many samples."""
    min_samples: Annotated[int, between(1, 4000)] = 1
    """The least number of samples in a waveform."""
    feedback_ns: Annotated[float, between(0, 1e8)] = 0.0
    """The time from the end of a readout until an instruction may depend on its record."""
    port_names: dict[str, StrictStr] = Field(default_factory=dict)
    """The lab's name for each of our ports, for the exports, as { drive_0 = "channel_1" }."""

    def ports(self) -> dict[str, tuple[int, ...]]:
        """Return the sites of each port, by our name for it."""
        kinds = (*self.site_ports, READOUT)
        ports = [(kind, (site,)) for kind in kinds for site in range(len(self.sites))]
        pairs = [("coupler", tuple(sorted(c.sites))) for c in self.couplers if not self.all_pairs]
        return {default_name(*port): port[1] for port in (*ports, *pairs, (TIMER, ()))}

    @model_validator(mode="after")
    def _check_port_names(self) -> Self:
        if self.port_names:
            with at("port_names"):
                check_port_names(self.port_names, self.ports())
        return self

    @cached_property
    def has_gate_errors(self) -> bool:
        """Return whether the target gives a measured error for any of its gates."""
        has_measured = any(isinstance(s, PulsedSite) and s.rotation_error for s in self.sites)
        return has_measured or super().has_gate_errors

    @property
    def feedback_delay_ns(self) -> float:
        return self.feedback_ns

    def with_noise(self, scale: float) -> dict[str, Any]:
        """Return the target's fields with the noise of all `NOISE_GROUPS` scaled.

        This scales the `_CHANCES`, and a subclass scales the rest. Two sources of error stay as
        they are: `leakage_removal_efficiency` and `thermal_quanta`.
        """
        fields = self.fields()
        for table in (*fields["site"], *fields.get("coupler", ())):
            table |= {key: scale * table[key] for key in _CHANCES if key in table}
        return fields

    def with_noise_of(self, group: str | None, scale: float) -> dict[str, Any]:
        """Return the fields as `with_noise` does, but with only one of `NOISE_GROUPS` scaled."""
        scaled_fields, fields = self.with_noise(scale), self.fields()
        if group is None:
            return scaled_fields
        tables = [[top, *top["site"], *top.get("coupler", ())] for top in (fields, scaled_fields)]
        for table, scaled_table in zip(*tables, strict=True):
            table |= {key: scaled_table[key] for key in NOISE_GROUPS[group] if key in scaled_table}
        return fields

    def drifted(self, gain: float, ghz: float) -> Self:
        """Return a copy with each control line's gain times `gain`, and frequencies up by `ghz`."""
        raise NotImplementedError

    def with_fields(self, **changes: Any) -> Self:
        """Return a copy with some fields changed. It is not validated, and has no cached values."""
        copy = self.model_copy(update=changes)
        for name in vars(copy).keys() - type(self).model_fields:
            del vars(copy)[name]
        return copy


def scaled(table: _Table, factor: float, *names: str) -> _Table:
    """Return a copy of a table with the named fields multiplied by a factor, if they are set."""
    given = {name: getattr(table, name) for name in names}
    return table.model_copy(update={name: factor * value for name, value in given.items() if value})


def needed(table: Any, field: str, place: str = "") -> Any:
    """Return a field that pulses need, or raise if it is left out. `place` precedes its name."""
    value = getattr(table, field)
    if value is None:
        raise InputError(
            f"the target has no {place}{field}, which pulses need; without it, a program can be "
            "compiled only until 'native'"
        )
    return value


def need_all(table: BaseModel, place: str, but: Collection[str] = ()) -> None:
    """Raise unless a table has all the fields that pulses need, except those in `but`.

    A broken site or coupler needs none.
    """
    if getattr(table, "broken", False):
        return
    for field in type(table).model_fields:
        if field not in (*but, *_OPTIONAL):
            needed(table, field, place)


class Platform(ABC):
    """A platform is the physics of a target.

    Rotations and waiting follow from `site` in the same way on all platforms. A subclass adds its
    entangler, its readout, and whatever joins its sites. `dt` is the length of a sample in ns, and
    `feedback` is the target's `feedback_ns` in samples.
    """

    # The frequency error under which the report gives a second fidelity.
    typical_drift_ghz: ClassVar[float]
    # Each port's number of sites, and the ports that act on modes which all sites share.
    ports: ClassVar[Mapping[str, int]]
    mode_ports: ClassVar[Collection[str]] = ()
    # The entanglers that the platform has pulses for.
    entanglers: ClassVar[Collection[Entangler]]
    # Whether readout and reset shine light, which scrambles an ion's lower levels (charge 0).
    is_read_by_light: ClassVar[bool] = False
    # Whether gates have waveforms. If not, they have only their measured lengths and errors.
    has_pulses: ClassVar[bool] = True
    # The rough time to calibrate a pulse on one site, and an entangler, in twentieths of a second.
    calibration_work: ClassVar[tuple[int, int]] = 1, 10
    # Whether both powers of a qutrit CZ are worth calibrating, to find out which is faster.
    compares_powers: ClassVar[bool] = False

    def __init__(self, target: PulsedTarget) -> None:
        self.dt: float = needed(target, "dt_ns")
        self.grid = Grid(
            self.dt, needed(target, "bandwidth_ghz"), target.granularity, target.min_samples
        )
        self.feedback = self.samples(target.feedback_ns)
        self.shares_light = target.shares_light
        self._target, self._sites = target, target.sites
        self._couplers = {frozenset(coupler.sites): coupler for coupler in target.couplers}
        if target.native_entangler not in self.entanglers:
            names = " and ".join(entangler.name for entangler in self.entanglers)
            raise InputError(
                f"{target.platform}s have pulses for {names}, not for {target.entangler}"
            )

    @cached_property
    def digest(self) -> str:
        """Return a hash of the target's fields, for the keys of caches."""
        return digest(self._target.fields())

    @cached_property
    def feedlines(self) -> dict[int, str]:
        """Return the name of the feedline of each site that shares one with another.

        Sites that are read by light have none, since they are detected together anyway.
        """
        ports = (default_name(READOUT, [site]) for site in range(len(self._sites)))
        names = [self._target.port_names.get(port, port) for port in ports]
        shared = {name for name, count in Counter(names).items() if count > 1}
        if self.is_read_by_light:
            return {}
        return {site: name for site, name in enumerate(names) if name in shared}

    def samples(self, ns: float) -> int:
        """Return the least number of samples on the controller's grid that covers a time."""
        return self.grid.aligned(samples(ns, self.dt))

    @property
    @abstractmethod
    def omissions(self) -> tuple[str, ...]:
        """Return what the model leaves out, for the report."""

    @abstractmethod
    def check(self) -> None:
        """Raise unless every physical field is there."""

    @abstractmethod
    def site(self, index: int) -> SiteModel:
        """Return the model of a site: its energies, its drive and its decay."""

    @abstractmethod
    def calibrate(self, gate: NativeOp, levels: Levels) -> Pulse:
        """Return a gate's pulse. `levels` has the levels that may be occupied on each site."""

    @abstractmethod
    def calibration_inputs(self, gate: NativeOp, levels: Levels) -> Any:
        """Return what a calibration reads beyond the grid and its sites' models, as JSON."""

    @abstractmethod
    def symmetries(self, frames: Sequence[Frame]) -> list[tuple[tuple[int, ...], list[int]]]:
        """Return the symmetries that change H only by the phases of frames that play together.

        Each has the sites that turn by exp(-i x charge) for an angle x. It also has a 1 for each
        frame that then gains the phase x, and a 0 for each other. No frame gains from two
        symmetries.
        """

    @abstractmethod
    def confusion(self, site: int, used: tuple[int, ...]) -> Array:
        """Return the chance of reading each usable level (columns) from each model level (rows)."""

    @abstractmethod
    def duration_ns(self, op: NativeOp) -> float:
        """Return the length of a measurement, a detection, a reset or a leakage removal.

        A platform with no pulses also gives the lengths of its gates here.
        """

    def herald_chances(self, site: int, used: tuple[int, ...]) -> Array | None:
        """Return each level's chance of being read as one above those `used`, if any can be."""
        return None

    def can_fuse(self, site: int) -> bool:
        """Return whether `calibrate` takes fused gates on the site's levels 0, 1 and 2."""
        return False

    def readouts(self, native: NativeProgram) -> dict[str, tuple[NativeOp, ...]]:
        """Return the rotations and detections of each record whose readout is a sequence."""
        return {}

    def brightness(self, site: int) -> Array:
        """Return the chance that a detection is bright, from each level of the model."""
        raise NotImplementedError

    def recooling(self) -> int:
        """Return the samples that must pass after a readout before the modes can be used."""
        return 0

    def reset_error(self, site: int) -> float:
        """Return the chance that a reset leaves the site in level 1."""
        fields = self._sites[site]
        assert isinstance(fields, PulsedSite)
        return fields.reset_error

    def measured(self, gate: NativeOp) -> tuple[float | None, float]:
        """Return a gate's measured error, if one is given, and its leakage.

        A target gives no measured error for a fused pulse, so that pulse is charged the errors of
        all the rotations that it replaces.
        """
        if gate.is_entangler:
            coupler = self._couplers.get(frozenset(gate.sites))
            return (coupler.entangler_error, coupler.entangler_leakage) if coupler else (None, 0)
        fields = self._sites[gate.sites[0]]
        assert isinstance(fields, PulsedSite)
        if gate.rotations and fields.rotation_error is not None:
            return 1 - (1 - fields.rotation_error) ** len(gate.rotations), 0
        return fields.rotation_error, 0

    def leakage_removal(self, site: int) -> tuple[float, float | None]:
        """Return the efficiency of the site's leakage removal, and its measured error if given."""
        raise NotImplementedError

    def readout_idle_error(self, site: int) -> float | None:
        """Return the measured error of waiting through another site's readout and reset."""
        return None

    def readout_and_reset_ns(self, site: int) -> float:
        """Return how long it takes to read a site and, if it has a reset, to reset it."""
        figures = self._target.site_figures(site, 2)
        return figures.readout_ns + figures.reset_ns

    def heating(self, site: int) -> float:
        """Return the rate of leakage out of the top level that a program uses, per nanosecond."""
        return 0.0

    @abstractmethod
    def slow_noise(self, site: int) -> dict[Source, Array]:
        """Return the detunings of the site's levels from each source of slow noise, in rad/ns.

        Each source multiplies its detunings by a standard Gaussian number, which is fixed during a
        shot.
        """

    def drive_frames(self, levels: Mapping[int, tuple[int, ...]]) -> list[Frame]:
        """Return a control frame for each transition among the sites' working levels."""
        return [
            rotation.drive_frame(model, site, line)
            for site, working in levels.items()
            for model in [self.site(site)]
            for line in self._sites[site].lines
            if set(line) <= set(working)
        ]

    def uses(self, frame: Frame) -> tuple[int, ...]:
        """Return the sites that a control frame acts on, and negative numbers for what is shared.

        The shared modes are -1. Plays that overlap and use the same thing are integrated together.
        """
        return (*frame.sites, -1) if frame.port in self.mode_ports else frame.sites

    def gap_ns(self, first: str, second: str) -> float | None:
        """Return the least time from an op of one kind to one of another, anywhere on the device.

        Return None if such ops may overlap.
        """
        return None

    def claims(self, sites: Sequence[int]) -> tuple[int, ...]:
        """Return numbers below -1 for what an entangler on these sites needs to itself.

        The scheduler takes them as more sites, so entanglers with a claim in common do not overlap,
        unless their conditions exclude each other.
        """
        return ()

    def couplings(self) -> Mapping[tuple[int, int], Array]:
        """Return the always-on terms of H / 2 pi in GHz: a table over the levels of each pair."""
        return {}

    def coupling_rates(self, sites: Collection[int]) -> dict[int, dict[int, Array]]:
        """Return the couplings among some sites in radians per sample, by site and neighbour."""
        rates: dict[int, dict[int, Array]] = {}
        for (a, b), ghz in self.couplings().items():
            if a in sites and b in sites:
                rates.setdefault(a, {})[b] = TAU * ghz * self.dt
                rates.setdefault(b, {})[a] = rates[a][b].T
        return rates

    def joint(self, sites: Sequence[int]) -> tuple[Array, list[Array]]:
        """Return what couplings add to the energies of some sites, and each site's drive.

        The energies have an axis for each site. Each drive is a matrix on all the sites' states,
        in which the first site is the most significant.
        """
        drives = [self.site(site).drive for site in sites]
        shape = list(map(len, drives))
        return self.idle_zz(sites), [on_axes(drive, [a], shape) for a, drive in enumerate(drives)]

    def idle_zz(self, sites: Sequence[int]) -> Array:
        """Return the energies in GHz of the sites' residual ZZ coupling, with an axis for each."""
        return np.zeros([len(self.site(site).energies) for site in sites])

    def stray_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """Return the side effects of plays that involve other sites, apart from `crosstalk`."""
        return []

    def crosstalk(self, site: int) -> Mapping[int, float]:
        """Return the factor with which a site's samples also play on each other site's drive."""
        return {}

    def crosstalk_error(self, pulse: Pulse, levels: Mapping[int, tuple[int, ...]]) -> float:
        """Estimate what a rotation's crosstalk costs a program whose sites work in these levels.

        Sites that are alike are on resonance, so a factor r flips each with the chance
        (r theta / 2)^2.
        """
        ratios = self.crosstalk(pulse.gate.sites[0]).values()
        return sum(ratio**2 for ratio in ratios) * pulse.gate.theta**2 / 4

    def hybridised(self, site: int) -> Sequence[int]:
        """Return the sites whose levels a coupling mixes with this site's, even at rest."""
        return ()

    def port_operator(self, port: str, sites: tuple[int, ...]) -> Array:
        """Return what the real signal multiplies in H / 2 pi, on a port such as a flux line."""
        raise NotImplementedError

    def mode_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """Return the channels of plays on mode ports, and of drives among them, from time 0 on."""
        raise NotImplementedError

    def sideband_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """Return what the shared modes add to drives, as channels to apply before theirs."""
        return []

    def populations(
        self, pulse: Pulse, system: OpenSystem, first: Sequence[int], stops: Array
    ) -> Array | None:
        """Return the populations of the kept levels at the samples `stops` of a pulse.

        The sites start in the kept levels with the indices `first`. Return None if the platform has
        no quicker way than one integration for each stop.
        """
        return None

    def beat_cycles(self, frame: Frame, gate_start: int, play_start: int) -> float:
        """Return the cycles by which a frame must go back for an entangler to play as calibrated.

        The gate starts at the sample `gate_start`, and the play `play_start` samples later.
        """
        return 0.0

    def check_collisions(self, ops: Sequence[NativeOp], pulses: Mapping[NativeOp, Pulse]) -> None:
        """Give notice of coherent errors that calibration could not avoid."""
        return
