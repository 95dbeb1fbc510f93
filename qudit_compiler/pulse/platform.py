"""What the rest of the compiler asks of a platform."""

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
from qudit_compiler.pulse.port_names import READOUT, TIMER, check_port_names, own_name
from qudit_compiler.pulse.pulse import Frame, Grid, Play, Pulse, samples
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.support.arrays import TAU, Array, on_axes
from qudit_compiler.support.cache import digest
from qudit_compiler.support.errors import InputError, at

Source: TypeAlias = tuple[int, int]  # of slow noise: its site, or -1 if all share it, and a number
_Table = TypeVar("_Table", bound=BaseModel)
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
# Fields that no program needs.
_OPTIONAL = ("transitions", "angles_deg", "error", "t2_ramsey_us", "leakage_removal_ns", *_CHANCES)


class PulsedSite(Site):
    reset_error: Annotated[float, between(0, 0.5)] = 0.0
    """The chance that a reset leaves level 1 rather than level 0."""
    rotation_error: Annotated[float, between(0, 0.7)] | None = None
    """The measured process infidelity of one pulse, with decay and without leakage."""


class PulsedTarget(Target):
    """A target that can be given pulses, once its physical fields are all there."""

    site_ports: ClassVar[tuple[str, ...]]

    dt_ns: Annotated[float, between(0.01, 1e4)] | None = None
    """How long each sample is held."""
    bandwidth_ghz: Annotated[float, between(1e-6, 50)] | None = None
    """At most 0.5% of a waveform's energy may lie beyond this."""
    granularity: Annotated[int, between(1, 1024)] = 1
    """Every start and every length is a multiple of so many samples."""
    min_samples: Annotated[int, between(1, 4000)] = 1
    """No waveform is shorter."""
    feedback_ns: Annotated[float, between(0, 1e8)] = 0.0
    """From the end of a readout to the first instruction that may depend on its record."""
    port_names: dict[str, StrictStr] = Field(default_factory=dict)
    """The lab's name for each of our ports, for the exports, as { drive_0 = "channel_1" }."""

    def ports(self) -> dict[str, tuple[int, ...]]:
        """Return the sites of each port, by our name for it."""
        kinds, count = (*self.site_ports, READOUT), len(self.sites)
        ports = [(kind, (site,)) for kind in kinds for site in range(count)]
        pairs = [("coupler", tuple(sorted(c.sites))) for c in self.couplers if not self.all_pairs]
        return {own_name(*port): port[1] for port in (*ports, *pairs, (TIMER, ()))}

    @model_validator(mode="after")
    def _check_port_names(self) -> Self:
        if self.port_names:
            with at("port_names"):
                check_port_names(self.port_names, self.ports())
        return self

    @cached_property
    def has_gate_errors(self) -> bool:
        has_measured = any(isinstance(s, PulsedSite) and s.rotation_error for s in self.sites)
        return has_measured or super().has_gate_errors

    @property
    def feedback_delay_ns(self) -> float:
        return self.feedback_ns

    def with_noise(self, scale: float) -> dict[str, Any]:
        """The target's fields with every rate of decay and every chance of error scaled."""
        fields = self.fields()
        for table in (*fields["site"], *fields.get("coupler", ())):
            table |= {key: scale * table[key] for key in _CHANCES if key in table}
        return fields

    def with_noise_of(self, group: str | None, scale: float) -> dict[str, Any]:
        """Return the fields as `with_noise` does, but with only one of `NOISE_GROUPS` scaled."""
        scaled_fields, fields = self.with_noise(scale), self.fields()
        if group is None:
            return scaled_fields
        tables = [
            [each, *each["site"], *each.get("coupler", ())] for each in (fields, scaled_fields)
        ]
        for table, scaled_table in zip(*tables, strict=True):
            table |= {key: scaled_table[key] for key in NOISE_GROUPS[group] if key in scaled_table}
        return fields

    def drifted(self, gain: float, ghz: float) -> Self:
        """With every control line's gain times `gain`, and every site's frequency up by `ghz`."""
        raise NotImplementedError

    def with_fields(self, **changes: Any) -> Self:
        """Unchecked, and without what was derived from the old fields."""
        copy = self.model_copy(update=changes)
        for name in vars(copy).keys() - type(self).model_fields:
            del vars(copy)[name]
        return copy


def scaled(table: _Table, factor: float, *names: str) -> _Table:
    """Those of the fields that are given."""
    given = {name: getattr(table, name) for name in names}
    return table.model_copy(update={name: factor * own for name, own in given.items() if own})


def needed(table: Any, field: str, place: str = "") -> Any:
    """A field that may be left out only as long as no pulses are asked for."""
    value = getattr(table, field)
    if value is None:
        raise InputError(
            f"the target has no {place}{field}, which pulses need; without it, a program can be "
            "compiled only until 'native'"
        )
    return value


def need_all(table: BaseModel, place: str, but: Collection[str] = ()) -> None:
    for field in () if getattr(table, "broken", False) else type(table).model_fields:
        if field not in (*but, *_OPTIONAL):
            needed(table, field, place)


class Platform(ABC):
    """A target's physics. Rotations and waiting follow from `site`; the rest is its own."""

    # The frequency error under which the report gives a second fidelity.
    typical_drift_ghz: ClassVar[float]
    # Each port's number of sites, and the ports that act on modes which all sites share.
    ports: ClassVar[Mapping[str, int]]
    mode_ports: ClassVar[Collection[str]] = ()
    entanglers: ClassVar[Collection[Entangler]]
    # Whether readout and reset shine light, which scrambles the levels of charge 0.
    is_read_by_light: ClassVar[bool] = False
    # Without them, gates have only their measured lengths and errors.
    has_pulses: ClassVar[bool] = True
    # Roughly, of a pulse on one site and of an entangler, in twentieths of a second.
    calibration_work: ClassVar[tuple[int, int]] = 1, 10
    # Whether both powers of a qutrit CZ are worth calibrating, to find out which is faster.
    compares_powers: ClassVar[bool] = False

    def __init__(self, target: PulsedTarget) -> None:
        self.dt: float = needed(target, "dt_ns")
        self.grid = Grid(
            self.dt, needed(target, "bandwidth_ghz"), target.granularity, target.min_samples
        )
        self.feedback, self._sites = self.samples(target.feedback_ns), target.sites
        self.shares_light, self._target = target.shares_light, target
        self._couplers = {frozenset(coupler.sites): coupler for coupler in target.couplers}
        if target.native_entangler not in self.entanglers:
            names = " and ".join(entangler.name for entangler in self.entanglers)
            raise InputError(
                f"{target.platform}s have pulses for {names}, not for {target.entangler}"
            )

    @cached_property
    def digest(self) -> str:
        """Of its target's fields, for caches."""
        return digest(self._target.fields())

    @cached_property
    def feedlines(self) -> dict[int, str]:
        """Return the name of the feedline of each site that shares one with another.

        Sites that are read by light have none, since they are detected together anyway.
        """
        ports = (own_name(READOUT, [site]) for site in range(len(self._sites)))
        names = [self._target.port_names.get(port, port) for port in ports]
        shared = {name for name, count in Counter(names).items() if count > 1}
        if self.is_read_by_light:
            return {}
        return {site: name for site, name in enumerate(names) if name in shared}

    def samples(self, ns: float) -> int:
        """How many cover a time, on the controller's grid."""
        return self.grid.aligned(samples(ns, self.dt))

    @property
    @abstractmethod
    def omissions(self) -> tuple[str, ...]:
        """Return what the model leaves out, for the report."""

    @abstractmethod
    def check(self) -> None:
        """Raise unless every physical field is there."""

    @abstractmethod
    def site(self, index: int) -> SiteModel: ...

    @abstractmethod
    def calibrate(self, gate: NativeOp, levels: Levels) -> Pulse:
        """`levels` are those of each of the gate's sites that may be occupied."""

    @abstractmethod
    def calibration_inputs(self, gate: NativeOp, levels: Levels) -> Any:
        """All that a calibration reads, beyond its sites' models, as JSON."""

    @abstractmethod
    def symmetries(self, frames: Sequence[Frame]) -> list[tuple[tuple[int, ...], list[int]]]:
        """Turns by an angle x that change H only by the phases of frames that play together.

        Each has the sites that turn by exp(-i x charge), and which frames gain x: no frame twice.
        """

    @abstractmethod
    def confusion(self, site: int, used: tuple[int, ...]) -> Array:
        """The chance of reading each usable level (columns) from each level of the model."""

    @abstractmethod
    def duration_ns(self, op: NativeOp) -> float:
        """Of a measurement, a detection or a reset; of a gate too, where there are no pulses."""

    def herald_chances(self, site: int, used: tuple[int, ...]) -> Array | None:
        """Return each level's chance of being read as one above those `used`, if any can be."""
        return None

    def can_fuse(self, site: int) -> bool:
        """Return whether `calibrate` takes fused gates on the site's levels 0, 1 and 2."""
        return False

    def readouts(self, native: NativeProgram) -> dict[str, tuple[NativeOp, ...]]:
        """The rotations and detections of each record whose readout is a sequence."""
        return {}

    def brightness(self, site: int) -> Array:
        """The chance that a detection is bright, from each level of the model."""
        raise NotImplementedError

    def recooling(self) -> int:
        """The samples that must pass after a readout before the modes can be used."""
        return 0

    def reset_error(self, site: int) -> float:
        own = self._sites[site]
        assert isinstance(own, PulsedSite)
        return own.reset_error

    def measured(self, gate: NativeOp) -> tuple[float | None, float]:
        """Return a gate's measured error, if one is given, and its leakage.

        No figure says that a fused pulse errs less than its rotations, so it is charged for all.
        """
        if gate.is_entangler:
            coupler = self._couplers.get(frozenset(gate.sites))
            return (coupler.entangler_error, coupler.entangler_leakage) if coupler else (None, 0)
        own = self._sites[gate.sites[0]]
        assert isinstance(own, PulsedSite)
        if gate.rotations and own.rotation_error is not None:
            return 1 - (1 - own.rotation_error) ** len(gate.rotations), 0
        return own.rotation_error, 0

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
        """The rate out of the top level that a program uses, in a nanosecond."""
        return 0.0

    @abstractmethod
    def slow_noise(self, site: int) -> dict[Source, Array]:
        """The levels' detunings in radians a nanosecond. Each source multiplies its own by a
        standard Gaussian number, which is fixed during a shot.
        """

    def drive_frames(self, levels: Mapping[int, tuple[int, ...]]) -> list[Frame]:
        """One for each transition among the sites' working levels."""
        return [
            rotation.drive_frame(model, site, line)
            for site, own in levels.items()
            for model in [self.site(site)]
            for line in self._sites[site].lines
            if set(line) <= set(own)
        ]

    def uses(self, frame: Frame) -> tuple[int, ...]:
        """The sites that a frame acts on, and -1 for the shared modes."""
        return (*frame.sites, -1) if frame.port in self.mode_ports else frame.sites

    def gap_ns(self, first: str, second: str) -> float | None:
        """The least time between ops of these kinds anywhere on the device; None for any."""
        return None

    def claims(self, sites: Sequence[int]) -> tuple[int, ...]:
        """Numbers below -1 for what an entangler on these sites shares with no other."""
        return ()

    def couplings(self) -> Mapping[tuple[int, int], Array]:
        """Always-on terms of H / 2 pi: for pairs of sites, a table over their levels in GHz."""
        return {}

    def coupling_rates(self, sites: Collection[int]) -> dict[int, dict[int, Array]]:
        """The couplings among some sites, in radians a sample, by site and neighbour."""
        rates: dict[int, dict[int, Array]] = {}
        for (a, b), ghz in self.couplings().items():
            if a in sites and b in sites:
                rates.setdefault(a, {})[b] = TAU * ghz * self.dt
                rates.setdefault(b, {})[a] = rates[a][b].T
        return rates

    def joint(self, sites: Sequence[int]) -> tuple[Array, list[Array]]:
        """What couplings add to the energies of some sites, and the sites' drives on them all."""
        drives = [self.site(site).drive for site in sites]
        shape = list(map(len, drives))
        return self.idle_zz(sites), [on_axes(own, [a], shape) for a, own in enumerate(drives)]

    def idle_zz(self, sites: Sequence[int]) -> Array:
        return np.zeros([len(self.site(site).energies) for site in sites])

    def stray_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """What plays do beyond their own sites' channel, other than by `crosstalk`."""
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
        """What the real signal multiplies in H / 2 pi, on ports other than drives and modes."""
        raise NotImplementedError

    def mode_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """What plays on mode ports, and drives among them, do from time 0 on."""
        raise NotImplementedError

    def sideband_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """What shared modes add to drives, as channels before them."""
        return []

    def populations(
        self, pulse: Pulse, system: OpenSystem, first: Sequence[int], stops: Array
    ) -> Array | None:
        """Of the kept levels during a pulse, if there is a quicker way than one run a stop."""
        return None

    def beat_cycles(self, frame: Frame, gate_start: int, play_start: int) -> float:
        """What a frame has to be turned back by, for an entangler's play to be as calibrated."""
        return 0.0

    def check_collisions(self, ops: Sequence[NativeOp], pulses: Mapping[NativeOp, Pulse]) -> None:
        """Give notice of coherent errors that calibration could not avoid."""
        return
