"""This module is the `Platform` of flux-tunable transmons with tunable couplers.

The platforms of timed and of fixed-coupling transmons derive from it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from qudit_compiler.circuit.entanglers import CPHASE, CZ, Levels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.pulse.channel import OpenSystem
from qudit_compiler.pulse.drives import crosstalk_channels
from qudit_compiler.pulse.platform import Platform, Source, need_all, needed
from qudit_compiler.pulse.pulse import DRIVE, Frame, Play, Pulse
from qudit_compiler.pulse.rotation import calibrate_rotation
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.transmon.pair import Pair, exchange, lowering
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.pulse.transmon.two_tones import calibrate_fused
from qudit_compiler.support.arrays import Array, inside
from qudit_compiler.support.errors import InputError, at

# The report lists these among what the model leaves out, for tunable and for fixed couplings.
UNEXPLAINED_ERRORS = (
    "Gate errors beyond decay, unless measured ones are given. On real chips, those of "
    "entanglers are 1.2 to 4 times what decay explains."
)
STRAY_DRIVE_LIMITS = (
    "Drive crosstalk other than the couplers' drive_crosstalk, and its phase. Outside the engine "
    "'direct', a stray drive's flips do not interfere with those of other pulses."
)
LINES_AND_READOUT = (
    "Distortion in the control lines, and terms past the rotating-wave approximation.",
    "Thermal excitation, and what readout does to other sites.",
)


class Transmons(Platform):
    """These are anharmonic oscillators, each with a drive and a flux line.

    A rotation is a DRAG pulse, and an entangler is one pulse of the pair's coupler, with flux if it
    needs that.
    """

    typical_drift_ghz = 1e-5
    ports: ClassVar = dict.fromkeys(TransmonTarget.site_ports, 1) | {"coupler": 2}
    entanglers = CZ, CPHASE
    compares_powers = True

    def __init__(self, target: TransmonTarget) -> None:
        super().__init__(target)
        self.target = target
        self.couplers = {tuple(sorted(c.sites)): (i, c) for i, c in enumerate(target.couplers)}
        self._zz = {
            (min(c.sites), max(c.sites)): 1e-6 * c.idle_zz_khz
            for c in target.couplers
            if c.idle_zz_khz
        }

    @property
    def omissions(self) -> tuple[str, ...]:
        crosstalk = (
            [STRAY_DRIVE_LIMITS, "Flux crosstalk, and the coupler's own levels."]
            if self.target.has_crosstalk
            else ["Drive and flux crosstalk, and the coupler's own levels."]
        )
        return (
            UNEXPLAINED_ERRORS,
            *crosstalk,
            "Noise between white and static, such as 1/f; more dephasing away from the sweet spot.",
            *LINES_AND_READOUT,
        )

    def _field(self, site: int, name: str) -> Any:
        """Return a field of a site that pulses need, or raise if it is left out."""
        return needed(self.target.sites[site], name, f"site[{site}].")

    def check(self) -> None:
        for index, site in enumerate(self.target.sites):
            unused = ["reset_ns", "rotation_ns"]
            if not self.couplers:
                unused.append("max_flux_ghz")
            need_all(site, f"site[{index}].", but=unused)
        for index, coupler in enumerate(self.target.couplers):
            need_all(coupler, f"coupler[{index}].", but=["entangler_ns", "coupling_ghz"])

    def site(self, index: int) -> SiteModel:
        """Return the model of a transmon, whose charge is its number of excitations."""
        site = self.target.sites[index]
        for name in ("frequency_ghz", "anharmonicity_ghz", "max_drive_ghz", "t1_us", "t2_us"):
            self._field(index, name)
        drive = self._field(index, "max_drive_ghz") * lowering(site.size)
        return SiteModel(site.energies(), np.arange(site.size), drive, site.decay(), site.levels)

    def _coupling(self, sites: tuple[int, ...]) -> float:
        """Return the full-scale coupling in GHz between two sites, given in ascending order."""
        if sites not in self.couplers:
            raise InputError(f"the target has no coupler between sites {list(sites)}")
        index, coupler = self.couplers[sites]
        return float(needed(coupler, "max_coupling_ghz", f"coupler[{index}]."))

    def _pair(self, sites: tuple[int, ...]) -> Pair:
        a, b = sites
        flux = self._field(a, "max_flux_ghz"), self._field(b, "max_flux_ghz")
        models = self.site(a), self.site(b)
        return Pair(models, flux, self._coupling(sites), self._zz.get((a, b), 0.0))

    def calibration_inputs(self, gate: NativeOp, levels: Levels) -> Any:
        if not gate.is_entangler:
            return None
        pair = self._pair(gate.sites)
        return [pair.max_flux, pair.max_coupling, pair.zz]

    def can_fuse(self, site: int) -> bool:
        return self.has_pulses and not self.target.sites[site].angles_deg

    def calibrate(self, gate: NativeOp, levels: Levels) -> Pulse:
        """Return the pulse of a rotation, of a fused gate, or of a phase table on a pair."""
        if gate.kind == "r":
            return calibrate_rotation(gate, self.site(gate.sites[0]), self.grid)
        if gate.rotations:
            return calibrate_fused(gate, self.site(gate.sites[0]), self.grid)
        from qudit_compiler.pulse.transmon.cphase import calibrate_cphase  # it loads Numba

        pair = self._pair(gate.sites)
        with at(f"the entangler on sites {list(gate.sites)}"):
            samples, corrections = calibrate_cphase(pair, np.array(gate.angles), self.grid)
        plays = [
            Play(frame, row + 0j)
            for frame, row in zip(_frames(gate.sites), samples, strict=True)
            if row.any()
        ]
        return Pulse(gate, (tuple(plays),), tuple(tuple(phases.tolist()) for phases in corrections))

    def symmetries(self, frames: Sequence[Frame]) -> list[tuple[tuple[int, ...], list[int]]]:
        """Return the one symmetry, which turns all the sites together.

        Fluxes and couplers conserve the total number of excitations, so only drives gain its phase.
        """
        sites = tuple({site for frame in frames for site in frame.sites})
        return [(sites, [int(frame.port == DRIVE) for frame in frames])]

    def confusion(self, site: int, used: tuple[int, ...]) -> Array:
        """Return the chance of reading each usable level (columns) from each model level (rows).

        A level with no row in `readout` reads as the top row does. A reading above the usable
        levels counts as the highest of them.
        """
        table = np.array(self._field(site, "readout"))
        fields = self.target.sites[site]
        table[:, fields.levels - 1] = table[:, fields.levels - 1 :].sum(1)
        return table[np.minimum(np.arange(fields.size), len(table) - 1), : fields.levels]

    def herald_chances(self, site: int, used: tuple[int, ...]) -> Array | None:
        """Return each level's chance of being read above those `used`, or None if all are 0."""
        chances = np.array(self._field(site, "readout"))[:, max(used) + 1 :].sum(1)
        levels = np.minimum(np.arange(self.target.sites[site].size), len(chances) - 1)
        return chances[levels] if chances.any() else None

    def duration_ns(self, op: NativeOp) -> float:
        names = {"measure": "readout_ns", REMOVAL: "leakage_removal_ns"}
        return float(self._field(op.sites[0], names.get(op.kind, "reset_ns")))

    def leakage_removal(self, site: int) -> tuple[float, float | None]:
        fields = self.target.sites[site]
        return fields.leakage_removal_efficiency, fields.leakage_removal_error

    def readout_idle_error(self, site: int) -> float | None:
        return self.target.sites[site].readout_idle_error

    def heating(self, site: int) -> float:
        return self.target.sites[site].leakage_per_us / 1000

    def slow_noise(self, site: int) -> dict[Source, Array]:
        return {(site, k): row for k, row in enumerate(self.target.sites[site].slow_noise())}

    def couplings(self) -> Mapping[tuple[int, int], Array]:
        return self._tables

    @cached_property
    def _tables(self) -> dict[tuple[int, int], Array]:
        """Return each pair's always-on energies: its residual ZZ and any cross-Kerr table."""
        tables = {pair: self.idle_zz(pair) for pair in self._zz}
        return tables | {
            pair: dressed.cross_kerr + tables.get(pair, 0)
            for pair, dressed in self.target.dressed.items()
        }

    def idle_zz(self, sites: Sequence[int]) -> Array:
        n = dict(zip(sites, np.indices([self.target.sites[s].size for s in sites]), strict=True))
        terms = (self._zz.get((a, b), 0) * n[a] * n[b] for a in sites for b in sites)
        return np.asarray(sum(terms), float)

    def crosstalk(self, site: int) -> Mapping[int, float]:
        return self._crosstalk.get(site, {})

    @cached_property
    def _crosstalk(self) -> dict[int, dict[int, float]]:
        """Return the factors by source and neighbour. A broken coupler has them too.

        Samples w on site a add  drive_crosstalk max_drive_a (w b + h.c.) / 2  to H / 2 pi, so the
        factor on the drive of site b is  drive_crosstalk max_drive_a / max_drive_b.
        """
        factors: dict[int, dict[int, float]] = {}
        for coupler in self.target.couplers:
            for source, other in (coupler.sites, coupler.sites[::-1]):
                rabi, other_rabi = (self.target.sites[s].max_drive_ghz for s in (source, other))
                if coupler.drive_crosstalk and rabi and other_rabi:
                    factor = coupler.drive_crosstalk * rabi / other_rabi
                    factors.setdefault(source, {})[other] = factor
        return factors

    def crosstalk_error(self, pulse: Pulse, levels: Mapping[int, tuple[int, ...]]) -> float:
        """Sum the process infidelities of the stray drives, which are mostly far off resonance."""
        sites = {*pulse.gate.sites, *self.crosstalk(pulse.gate.sites[0])} & levels.keys()
        models = {site: self.site(site) for site in sites}
        energies = {site: model.energies for site, model in models.items()}
        system = OpenSystem(models, energies, levels, self.dt)
        error = 0.0
        for channel in crosstalk_channels(pulse.plays, system, self):
            sizes = [len(levels[site]) for site in channel.sites]
            working = inside(sizes, [size + 1 for size in sizes])
            # The process fidelity is the sum of |tr K / d|^2 over the Kraus operators K.
            error += 1 - float((np.abs(channel.kraus[:, working, working].mean(1)) ** 2).sum())
        return error

    def port_operator(self, port: str, sites: tuple[int, ...]) -> Array:
        """Return -max_flux n for a flux line, or the full-scale exchange for a coupler."""
        sizes = [self.target.sites[site].size for site in sites]
        if port == "flux":
            return np.asarray(-self._field(sites[0], "max_flux_ghz") * np.diag(np.arange(sizes[0])))
        return self._coupling(tuple(sorted(sites))) * exchange(*sizes)


def _frames(sites: tuple[int, ...]) -> list[Frame]:
    """Return the control frames of an entangler: each site's flux, and then the coupler."""
    flux = [Frame(f"q{site}_flux", "flux", (site,)) for site in sites]
    return [*flux, Frame(f"c{sites[0]}_{sites[1]}", "coupler", sites)]
