"""This module defines the fields of an ion target, and the physical models that follow from them.

An ion has *lower* levels, which scatter the light of a readout, and metastable *upper* ones. A
*line* is a lower and an upper level that the laser couples. It is a *transition* if gates may use
it. A *spectator* is a level that is simulated, but holds no value of a wire.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from qudit_compiler.circuit.entanglers import LS
from qudit_compiler.device.fields import between
from qudit_compiler.device.figures import SiteFigures, rotations_in_local_gate
from qudit_compiler.device.target import ROTATION_ERROR, Index
from qudit_compiler.pulse.ion.beam import MODE_PORTS, Ion
from qudit_compiler.pulse.ion.modes import Modes, driven_modes, normal_modes
from qudit_compiler.pulse.ion.resonances import Neighbour, neighbours
from qudit_compiler.pulse.platform import PulsedSite, PulsedTarget, needed, scaled
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.pulse.site import CAUSES, Decay, SiteModel
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

MOST_IONS = 128  # the longest chain that a target may have
_QUADRUPOLE_NM = 729.147  # the wavelength of the S-D line of 40Ca+
# This is the splitting of an S1/2 Zeeman qubit, to which `field_coherence_ms` refers.
GROUND_MHZ_PER_GAUSS = 2.80
# The compiler's choices assume these lengths, since nothing is calibrated yet.
_TYPICAL_ROTATION_NS, _TYPICAL_ENTANGLER_NS = 1e4, 1.5e5
_WAIT_NS = 5e5  # a wait of about two entanglers, for the choice of levels
_SLOWING_PER_ION = 0.03  # an entangler is taken to be longer by this share for each ion of distance

Time = Annotated[float, between(1e-3, 1e12)]
Trap = Annotated[float, between(0.01, 100)]
Direction = Annotated[float, between(-1, 1)]


class IonSite(PulsedSite):
    """This holds the fields of one ion."""

    upper: Annotated[tuple[StrictBool, ...], Field(max_length=10)] | None = None
    """Whether each level is in the metastable manifold. Levels past `levels` are spectators."""
    zeeman_mhz_per_gauss: tuple[Annotated[float, between(-50, 50)], ...] | None = None
    """Each level's shift with the magnetic field."""
    rabi_khz: dict[str, Annotated[float, between(1, 1e5)]] | None = None
    """The Rabi frequency of each line at full scale, also of lines that are no transitions."""
    light_shift_khz: Annotated[float, between(1, 1e5)] | None = None
    """The amplitude of the lower levels' travelling light shift at full scale, for ls."""
    readout_error: Annotated[float, between(0, 0.5)] | None = None
    """The chance that one detection takes bright for dark, or dark for bright."""
    slow_frequency_hz: Annotated[float, between(0, 1e6)] = 0.0
    """The rms shift of this ion's upper levels, which is fixed during a shot."""
    readout_transitions: tuple[tuple[Index, Index], ...] = ()
    """More lines, also to spectators, that a readout may drive if the transitions do not do."""

    @property
    def readout_lines(self) -> tuple[tuple[int, int], ...]:
        return tuple((min(pair), max(pair)) for pair in self.readout_transitions)

    def rates(self) -> dict[tuple[int, int], float]:
        """Return the Rabi frequency of each line at full scale, in kHz."""
        return {(int(key[0]), int(key[1])): khz for key, khz in (self.rabi_khz or {}).items()}

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.upper is None:
            for key in self.rabi_khz or ():
                if not re.fullmatch("[0-9]{2}", key):
                    raise ValueError(f"rabi_khz.{key} must name two levels, as rabi_khz.01 does")
            return self
        size = len(self.upper)
        if size < self.levels or self.upper[0]:
            raise ValueError(
                f"upper needs at least {self.levels} entries, and level 0 must be lower"
            )
        if self.zeeman_mhz_per_gauss is not None and len(self.zeeman_mhz_per_gauss) != size:
            raise ValueError(f"zeeman_mhz_per_gauss needs {size} entries, as many as upper has")
        if self.rabi_khz is not None:
            lines = [
                f"{j}{k}" for k in range(size) for j in range(k) if self.upper[j] != self.upper[k]
            ]
            if unknown := self.rabi_khz.keys() - lines:
                key = next(iter(unknown))
                raise ValueError(
                    f"rabi_khz.{key} is no line between a lower and an upper level; those are "
                    + ", ".join(sorted(lines))
                )
            if missing := {*self.lines, *self.readout_lines} - self.rates().keys():
                j, k = next(iter(missing))
                raise ValueError(f"rabi_khz has no key {j}{k} for the transition [{j}, {k}]")
        return self


class IonTarget(PulsedTarget):
    """This holds the fields of a linear chain of ions in one trap."""

    all_pairs: ClassVar[bool] = True
    site_ports: ClassVar = DRIVE, *MODE_PORTS

    platform: Literal["ion"]
    """All pairs interact. A [[coupler]] is needed only to mark a pair as broken."""
    sites: tuple[IonSite, ...] = Field(alias="site", min_length=1, max_length=MOST_IONS)
    mass_amu: Annotated[float, between(1, 300)] | None = None
    """The mass of one ion."""
    trap_mhz: tuple[Trap, Trap, Trap] | None = None
    """One ion's trap frequencies along x, y and z. The chain lies along z."""
    wavelength_nm: Annotated[float, between(50, 1e5)] | None = None
    """The entangling beam's wavelength, or 2 pi over crossed beams' difference of wave vectors."""
    drive_wavelength_nm: Annotated[float, between(50, 1e5)] | None = None
    """The wavelength of the rotations' beam. Default: wavelength_nm, or 729 for ls."""
    beam_direction: tuple[Direction, Direction, Direction] | None = None
    """The direction of both beams' wave vectors, along x, y and z."""
    magnetic_field_gauss: Annotated[float, between(0.01, 1e4)] | None = None
    """The magnetic field, which sets the spacing of the lines."""
    modulator_mhz: Annotated[float, between(1, 1e5)] = 200.0
    """The frame frequency of a line with no Zeeman shift."""
    carrier_amplitude: Annotated[float, between(0.001, 1)] = 1.0
    """The share of full scale that a rotation may use."""
    max_entangler_us: Annotated[float, between(1, 1e5)] = 1000.0
    """The longest force pulse that calibration may try."""
    upper_lifetime_s: Annotated[float, between(1e-5, 1e12)] | None = None
    """The lifetime of an upper level, which decays equally along each of its lines."""
    field_coherence_ms: Time | None = None
    """The coherence time under field noise of two levels that split by 2.80 MHz a gauss."""
    laser_coherence_ms: Time | None = None
    """The coherence time under laser noise of a lower and an upper level."""
    slow_field_microgauss: Annotated[float, between(0, 1e6)] = 0.0
    """The rms change of the whole chain's field, which is fixed during a shot."""
    heating_per_s: Annotated[float, between(0, 1e6)] | None = None
    """The heating rate of each centre-of-mass mode, in quanta a second."""
    other_heating_per_s: Annotated[float, between(0, 1e6)] = 0.0
    """The heating rate of each other mode, in quanta a second."""
    motional_coherence_ms: Time | None = None
    """The decay time of a superposition of 0 and 1 quanta."""
    thermal_quanta: Annotated[float, between(0, 100)] | None = None
    """The mean occupation of each mode after cooling."""
    crosstalk: Annotated[float, between(0, 0.3)] = 0.0
    """The share of a beam's Rabi frequency on each neighbouring ion."""
    readout_us: Annotated[float, between(0.1, 1e6)] | None = None
    """The length of one detection, in which no gate runs. A wire of dimension d takes d - 1."""
    recooling_us: Annotated[float, between(0, 1e6)] | None = None
    """The length of the cooling after a readout, if an entangler follows."""
    reset_us: Annotated[float, between(0.1, 1e6)] | None = None
    """The length of the optical pumping into level 0."""
    addressed_readout: StrictBool = False
    """Whether the light of readout, recooling and reset spares other ions. Else they are hidden."""

    @model_validator(mode="after")
    def _check_chain(self) -> Self:
        if self.beam_direction is not None and not any(self.beam_direction):
            raise ValueError("beam_direction must not be zero")
        if self.trap_mhz is not None:
            normal_modes(len(self.sites), self.trap_mhz)
        if any(site.angles_deg and 180 not in site.angles_deg for site in self.sites):
            raise ValueError("angles_deg must have 180, with which ions are hidden and read")
        return self

    def with_noise(self, scale: float) -> dict[str, Any]:
        fields = super().with_noise(scale)
        for key in fields:
            if key.endswith(("_coherence_ms", "_lifetime_s")):
                fields[key] /= scale
            elif key.endswith("heating_per_s"):
                fields[key] *= scale
        fields["crosstalk"] = scale**0.5 * self.crosstalk  # a coherent error goes as its square
        fields["slow_field_microgauss"] = scale**0.5 * self.slow_field_microgauss
        for site in fields["site"]:
            powers = {"readout_error": 1, "slow_frequency_hz": 0.5}
            site |= {key: scale**power * site[key] for key, power in powers.items() if key in site}
        return fields

    def drifted(self, gain: float, ghz: float) -> Self:
        sites = [
            scaled(site, gain, "light_shift_khz").model_copy(
                update={
                    "rabi_khz": {line: gain * khz for line, khz in (site.rabi_khz or {}).items()}
                }
            )
            for site in self.sites
        ]
        return self.with_fields(sites=tuple(sites), modulator_mhz=self.modulator_mhz + 1000 * ghz)

    def decay(self, site: int) -> Decay:
        """Return an ion's rates of decay, and of dephasing by field and laser noise, in 1/ns."""
        fields = self.sites[site]
        upper = np.array(fields.upper or [0] * fields.levels, float)
        shifts = np.array(fields.zeeman_mhz_per_gauss or ()) / GROUND_MHZ_PER_GAUSS
        shifts = np.pad(shifts, (0, len(upper)))[: len(upper)]
        dephasing = np.subtract.outer(shifts, shifts) ** 2 / (self.field_coherence_ms or np.inf)
        dephasing += np.subtract.outer(upper, upper) ** 2 / (self.laser_coherence_ms or np.inf)
        # `ways[lower, upper]` is 1 for each line. An upper level decays equally along its lines.
        ways = np.zeros((len(upper), len(upper)))
        if fields.upper:
            for pair in fields.rates():
                ways[tuple(sorted(pair, key=upper.__getitem__))] = 1
        ways[0] += upper * ~ways.any(0)  # an upper level with no line decays to level 0
        jumps = ways / np.maximum(ways.sum(0), 1) / (self.upper_lifetime_s or np.inf)
        return Decay(jumps / 1e9, dephasing / 1e6)

    @cached_property
    def modes(self) -> Modes:
        """Return the chain's modes of motion that the entangling beam pushes on."""
        names = ("trap_mhz", "mass_amu", "wavelength_nm", "beam_direction")
        return driven_modes(len(self.sites), *(needed(self, name) for name in names))

    @cached_property
    def beat_ghz(self) -> float:
        """Return the offset of an entangler's tones from their line (see `Modes.beat_ghz`)."""
        return self.modes.beat_ghz(needed(self, "bandwidth_ghz"))

    def model(self, site: int) -> SiteModel:
        """Return an ion's energies, drive and decay. `charge` is 1 on upper levels, and else 0."""
        fields = self.sites[site]
        _, upper, zeeman = (
            needed(fields, name, f"site[{site}].")
            for name in ("rabi_khz", "upper", "zeeman_mhz_per_gauss")
        )
        charge = np.array(upper, int)
        shifts = np.array(zeeman) * needed(self, "magnetic_field_gauss")
        drive = np.zeros((len(charge), len(charge)))
        for pair, khz in fields.rates().items():
            drive[tuple(sorted(pair, key=charge.__getitem__))] = khz / 1e6
        energies = (shifts - shifts[0] + self.modulator_mhz * charge) / 1000
        decay = self.decay(site)
        spare = (0, int(len(charge) == fields.levels))  # a dark level, if there is no spectator
        decay = Decay(np.pad(decay.jumps, spare), np.pad(decay.dephasing, spare, "edge"))
        energies, drive = np.pad(energies, spare), np.pad(drive, spare)
        charge = np.pad(charge, spare, constant_values=1)
        return SiteModel(energies, charge, drive, decay, fields.levels, self.carrier_amplitude)

    def ion(self, site: int) -> Ion:
        """Return an ion's model together with its coupling to the modes."""
        entangling = needed(self, "wavelength_nm")
        usual = _QUADRUPOLE_NM if self.native_entangler is LS else entangling
        return Ion(
            self.model(site),
            self.modes.frequencies_ghz,
            self.modes.lamb_dicke[site],
            self.beat_ghz,
            (self.sites[site].light_shift_khz or 0) / 1e6,
            entangling / (self.drive_wavelength_nm or usual),
        )

    @property
    def shares_light(self) -> bool:
        return not self.addressed_readout

    def lower_levels(self, site: int) -> frozenset[int]:
        return frozenset(
            k for k, is_upper in enumerate(self.sites[site].upper or ()) if not is_upper
        )

    def neighbours(self, site: int, line: tuple[int, int]) -> list[Neighbour]:
        """Return the resonances near a line's tones, at the chain's rms Lamb-Dicke factors."""
        fields = self.sites[site]
        key = line, fields.upper, fields.zeeman_mhz_per_gauss, *fields.rates().items()
        if key not in self._neighbours:
            try:
                ion = self.ion(site)
            except InputError:  # too few physical fields to tell
                return []
            ion = replace(ion, lamb_dicke=np.sqrt((self.modes.lamb_dicke**2).mean(0)))
            self._neighbours[key] = neighbours(ion, line, self.native_entangler.on_transitions)
        return self._neighbours[key]

    @cached_property
    def _neighbours(self) -> dict[object, list[Neighbour]]:
        return {}

    def line_errors(self, site: int, line: tuple[int, int]) -> Array:
        errors = super().line_errors(site, line)
        for neighbour in self.neighbours(site, line):
            # Row 0 has the errors of a rotation, and row 1 those of an entangler.
            errors[int(neighbour.is_entangler), neighbour.level] += neighbour.error
        return np.asarray(np.minimum(errors, 1))

    @property
    def is_serial(self) -> bool:
        return self.dt_ns is not None  # our pulses share the modes

    @property
    def has_times(self) -> bool:
        lifetimes = self.field_coherence_ms, self.laser_coherence_ms, self.upper_lifetime_s
        return self.is_serial and any(lifetimes)

    def _site_figures(self, site: int, d: int) -> SiteFigures:
        """Return rough times and errors for the lowest d levels, which a wire mostly gets."""
        fields, decay = self.sites[site], self.decay(site)
        relaxation, dephasing = (decay.only(cause).error_rate(range(d)) for cause in CAUSES)
        return SiteFigures(
            relaxation=relaxation,
            dephasing=dephasing,
            local_ns=rotations_in_local_gate(d) * _TYPICAL_ROTATION_NS,
            local_error=rotations_in_local_gate(d) * (fields.rotation_error or 0),
            readout_ns=(d - 1) * 1000 * (self.readout_us or 0),
            # The factor is the mean number of detections up to the one that decides the value.
            readout_error=(fields.readout_error or 0) * ((d + 1) / 2 - 1 / d),
            reset_ns=1000 * (self.reset_us or 0),
            reset_error=fields.reset_error,
        )

    def _entangler_ns(self, a: int, b: int, d: int) -> float:
        return _TYPICAL_ENTANGLER_NS * _slowing(a, b)

    def _unknown_entangler_error(self, a: int, b: int) -> float:
        return super()._unknown_entangler_error(a, b) * _slowing(a, b)

    def level_errors(self, site: int) -> Array:
        return self.decay(site).dephasing * _WAIT_NS / ROTATION_ERROR

    def slowness(self, site: int, line: tuple[int, int]) -> float:
        rates = self.sites[site].rates() if self.sites[site].upper else {}
        return max(rates.values()) / rates[line] if rates else 1.0


def _slowing(a: int, b: int) -> float:
    """Return how much longer an entangler takes because its ions are apart, and couple less."""
    return 1 + _SLOWING_PER_ION * abs(a - b)
