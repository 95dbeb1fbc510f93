"""Two ions with their two x modes in Fock space, from schedule.json and docs/ions.md alone.

Times are in microseconds. Each mode is in the picture that turns at the beat, where the
Hamiltonian is constant within a sample.
"""

import itertools

import numpy as np
import qutip
from scipy import constants

from tests.helpers import native_matrix

OPTIONS = {
    "method": "vern7",
    "first_step": 2.0,
    "nsteps": 10**7,
    "atol": 1e-8,
    "rtol": 1e-6,
    "normalize_output": False,
}


class TwoIons:
    """A program's one `ms` pulse, of whose tones only the wanted sidebands act."""

    def __init__(self, program, size):
        self.target, schedule = program.target, program.export("schedule")
        (entry,) = (entry for entry in schedule["gates"] if entry["gate"]["op"] == "ms")
        self.d = d = program.export("native")["wires"][0]["dimension"]
        self.shape, self.a = [d, d, size, size], np.diag(np.sqrt(np.arange(1, size)), 1)
        finish = np.add.outer(*(own[:d] for own in entry["corrections"])).reshape(-1, 1)
        self.wanted = np.exp(-1j * finish) * native_matrix(entry["gate"], [d, d])
        mean = self.target.thermal_quanta
        thermal = (mean / (1 + mean)) ** np.arange(size)
        self.thermal = np.kron(thermal, thermal) / thermal.sum() ** 2

        radial, _, axial = self.target.trap_mhz
        modes = np.array([radial, np.sqrt(radial**2 - axial**2)])
        mass = self.target.mass_amu * constants.atomic_mass
        spread = np.sqrt(constants.hbar / (2 * mass * 2e6 * np.pi * modes))
        eta = (
            np.array([[1, 1], [1, -1]]) / 2**0.5 * spread * 2e9 * np.pi / self.target.wavelength_nm
        )
        blue, red = (
            schedule["frames"][name]["frequency_ghz"] for name, _ in entry["segments"][0][:2]
        )
        beat, dt = 500 * (blue - red), schedule["dt_ns"] / 1000
        self.sample = 0
        terms = [
            sum(
                2 * np.pi * (f - beat) * self.on(self.a.T @ self.a, 2 + m)
                for m, f in enumerate(modes)
            )
        ]
        for name, wave in entry["segments"][0]:
            frame, wave = schedule["frames"][name], schedule["waveforms"][wave]
            ion, (low, high), sign = (
                frame["sites"][0],
                frame["levels"],
                (-1, 1)[frame["port"] == "blue"],
            )
            rabi = self.target.sites[ion].rabi_khz[f"{low}{high}"] / 1000
            samples = np.pi * rabi * (np.array(wave["re"]) + 1j * np.array(wave["im"]))
            self.times = dt * np.arange(len(samples) + 1)
            lower = self.on(np.outer(np.eye(d)[low], np.eye(d)[high]), ion)
            held = qutip.coefficient(
                lambda t, samples=samples: samples[self.sample], function_style="pythonic"
            )
            ladder = self.a if sign > 0 else self.a.T
            op = lower * sum(self.on(-1j * eta[ion, mode] * ladder, 2 + mode) for mode in (0, 1))
            terms += [[op, held], [op.dag(), held.conj()]]
        self.hamiltonian = qutip.QobjEvo(terms)

    def on(self, matrix, axis):
        factors = [
            qutip.Qobj(matrix) if i == axis else qutip.qeye(n) for i, n in enumerate(self.shape)
        ]
        return qutip.tensor(factors).to("csr")

    def evolve(self, solver, state):
        """Sample by sample, so that no step of the integrator straddles a jump."""
        for self.sample, span in enumerate(itertools.pairwise(self.times)):  # noqa: B020
            state = solver.run(state, span).final_state
        return state

    def coherent_fidelity(self):
        """Process fidelity with no decay, over the thermal states that have any weight."""
        count, fidelities = self.d**2, []
        occupied = np.flatnonzero(self.thermal > 2e-5)
        solver = qutip.SESolver(self.hamiltonian, options=OPTIONS)
        for quanta in occupied:
            starts = np.kron(np.eye(count), np.eye(len(self.thermal))[:, [quanta]])
            ends = self.evolve(solver, qutip.Qobj(starts, dims=[self.shape, [count]])).full()
            left = np.einsum("ami,ai->m", ends.reshape(count, -1, count), self.wanted.conj())
            fidelities.append(np.linalg.norm(left / count) ** 2)
        return np.average(fidelities, weights=self.thermal[occupied])

    def noisy_fidelity(self):
        """With heating, motional dephasing, and field and laser noise."""
        target, site, a, count = self.target, self.target.sites[0], self.a, self.d**2
        jumps = []
        for ion, heating in enumerate((target.heating_per_s, target.other_heating_per_s)):
            jumps += [np.sqrt(heating / 1e6) * self.on(ladder, 2 + ion) for ladder in (a, a.T)]
            for time_ms, matrix, axis in (
                (target.motional_coherence_ms, a.T @ a, 2 + ion),
                (
                    target.field_coherence_ms,
                    np.diag(site.zeeman_mhz_per_gauss[: self.d]) / 2.8,
                    ion,
                ),
                (target.laser_coherence_ms, 1.0 * np.diag(site.upper[: self.d]), ion),
            ):
                jumps.append(np.sqrt(2e-3 / time_ms) * self.on(matrix, axis))
        solver, total = qutip.MESolver(self.hamiltonian, jumps, options=OPTIONS), 0
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            start = np.kron(np.outer(np.eye(count)[i], np.eye(count)[j]), np.diag(self.thermal))
            end = self.evolve(solver, qutip.Qobj(start, dims=[self.shape] * 2))
            total += (1 + (i != j)) * (
                self.wanted[:, i].conj() @ end.ptrace([0, 1]).full() @ self.wanted[:, j]
            ).real
        return total / count**2
