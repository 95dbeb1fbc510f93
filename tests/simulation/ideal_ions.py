"""Two noiseless qubits on ions of three levels, from the files and docs/ions.md alone.

Times are in ns. The ions are in the picture of their energies, and the modes turn at the beat. A
tone of an entangler keeps its own sideband, and of its carriers only their light shifts.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from qudit_compiler.pulse.ion.modes import driven_modes
from tests.helpers import native_matrix

QUANTA, FINE = 9, 400


def ideal_fidelity(program, schedule):
    """Of the records and both ions together, to what the native ops make of |00>."""
    native = program.export("native")
    chain, overlaps = Chain(program.target, schedule), {}
    for records, state in chain.run():
        wanted = native_state(native["ops"], records.get("m", 0))
        overlap = np.tensordot(wanted.conj(), state, 2)
        overlaps[records.get("m", 0)] = (
            overlaps.get(records.get("m", 0), 0) + np.vdot(overlap, overlap).real
        )
    return sum(np.sqrt(list(overlaps.values()))) ** 2


def on(matrix, state, axis):
    return np.moveaxis(np.tensordot(matrix, state, (1, axis)), 0, axis)


def native_state(ops, record):
    state = np.outer([1, 0, 0], [1, 0, 0]) + 0j
    for op in (op for op in ops if op.get("when", {}).get("m", record) == record):
        if op["op"] == "measure":
            state = on(np.diag(np.equal(op["values"], record)), state, op["sites"][0])
        elif op["op"] == "reset":
            state = on(np.outer([1, 0, 0], [1, 1, 1]), state, op["sites"][0])
        elif len(op["sites"]) == 1:
            state = on(native_matrix(op, [3]), state, op["sites"][0])
        else:
            state = (native_matrix(op, [3, 3]) @ state.ravel()).reshape(3, 3)
    return state


class Chain:
    def __init__(self, target, schedule):
        self.schedule, self.dt, site = schedule, schedule["dt_ns"], target.sites[0]
        self.feedback = int(np.ceil(target.feedback_ns / self.dt))
        self.upper = np.array(site.upper)
        zeeman = np.array(site.zeeman_mhz_per_gauss) * target.magnetic_field_gauss
        self.energies = (zeeman - zeeman[0] + 200 * self.upper) / 1000
        self.size = len(self.upper)
        self.rabi = np.zeros((self.size, self.size))
        for line, khz in site.rabi_khz.items():
            self.rabi[tuple(sorted(map(int, line), key=self.upper.__getitem__))] = khz / 1e6
        self.shift = (site.light_shift_khz or 0) / 1e6
        modes = driven_modes(
            2, target.trap_mhz, target.mass_amu, target.wavelength_nm, target.beam_direction
        )
        frames = schedule["frames"]
        beat = (
            frames["q0_force"]["frequency_ghz"]
            if "q0_force" in frames
            else (frames["q0_01_blue"]["frequency_ghz"] - frames["q0_01"]["frequency_ghz"])
        )
        one, a = np.eye(QUANTA), np.diag(np.sqrt(np.arange(1, QUANTA)), 1)
        ladders = np.array([np.kron(a, one), np.kron(one, a)])
        self.c = np.tensordot(modes.lamb_dicke, ladders, 1)
        self.free = sum(
            (f - beat) * np.diag(b.T @ b)
            for f, b in zip(modes.frequencies_ghz, ladders, strict=True)
        )
        self.terms = {name: self.term(f) for name, f in frames.items() if f["port"] != "drive"}
        self.shifts = {name: self.light_shift(frames[name]) for name in self.terms}

    def term(self, frame):
        ion, one = frame["sites"][0], np.eye(self.size)
        if frame["port"] == "force":
            spin = self.shift * np.diag(1.0 * ~self.upper)
        else:
            spin = -1j * self.rabi * np.outer(*one[frame["levels"]])
        spins = np.kron(spin, one) if ion == 0 else np.kron(one, spin)
        return sparse.csr_array(
            sparse.kron(
                sparse.csr_array(spins),
                sparse.csr_array(self.c[ion].T if frame["port"] == "red" else self.c[ion]),
            )
        )

    def light_shift(self, frame):
        """Of each joint state, by a tone at full scale."""
        x = frame["frequency_ghz"] + np.subtract.outer(self.energies, self.energies)
        shifts = self.rabi**2 / (4 * x) * (frame["port"] != "force")
        own = shifts.sum(1) - shifts.sum(0)
        both = own.repeat(self.size) if frame["sites"] == [0] else np.tile(own, self.size)
        return sparse.diags_array(both.repeat(QUANTA**2))

    def run(self):
        steps = sorted(self.schedule["instructions"], key=lambda step: step["start"])
        known = min(
            [s["start"] + s["duration"] + self.feedback for s in steps if "key" in s] or [np.inf]
        )
        instants = []
        for s in (s for s in steps if "sites" in s):
            end = s["start"] + s["duration"] + s.get("recooling", 0)
            lights = [(s["start"], {"op": "light"}), (end, {"op": "light"})]
            instants += [(s["start"], s), *lights] if "key" in s else [*lights, (end, s)]
        instants.sort(key=lambda instant: instant[0])
        state = np.zeros((self.size, self.size, QUANTA**2), complex)
        state[0, 0, 0] = 1
        branches, time = [({}, state)], 0
        for until, step in [*instants, (self.schedule["duration"] + 500, None)]:
            later = []
            for records, state in branches:
                running = [
                    s
                    for s in steps
                    if "frame" in s
                    and all(
                        records.get(k, 0) * (s["start"] >= known) == v
                        for k, v in s.get("when", {}).items()
                    )
                ]
                state, phases = self.evolved(state, running, time, until)
                later += self.outcomes(records, state, step, phases)
            branches, time = [b for b in later if np.linalg.norm(b[1]) > 1e-3], until
        return branches

    def outcomes(self, records, state, step, phases):
        one = np.eye(self.size)
        if step is None:
            for ion in (0, 1):
                state = on(np.diag(np.exp(1j * phases[f"q{ion}_01"] * one[1])), state, ion)
            return [(records, state)]
        parts = np.diag(1.0 * ~self.upper), np.diag(1.0 * self.upper)
        if step["op"] == "light":
            return [(records, on(a, on(b, state, 1), 0)) for a in parts for b in parts]
        site = step["sites"][0]
        if "key" not in step:
            return [(records, on(np.outer(one[0], row), state, site)) for row in one]
        return [
            ({"m": step[outcome]}, on(part, state, site))
            for outcome, part in zip(("bright", "dark"), parts, strict=True)
        ]

    def evolved(self, state, steps, begin, end):
        phases, playing = dict.fromkeys(self.schedule["frames"], 0.0), {}
        for step in steps:
            phases[step["frame"]] += step.get("angle", 0)
            if step["op"] == "play":
                wave = self.schedule["waveforms"][step["waveform"]]
                samples = (np.array(wave["re"]) + 1j * np.array(wave["im"])) * np.exp(
                    1j * phases[step["frame"]]
                )
                for sample, w in enumerate(samples, step["start"]):
                    playing.setdefault(sample, []).append((step["frame"], w))
        for sample in range(begin, end):
            tones = [
                w * self.terms[name] + abs(w) ** 2 * self.shifts[name]
                for name, w in playing.get(sample, ())
                if name in self.terms
            ]
            drives = [entry for entry in playing.get(sample, ()) if entry[0] not in self.terms]
            cuts = 4 if tones and drives else 1
            for cut in range(cuts):
                state = self.pushed(state, tones, self.dt / cuts / (2 if drives else 1))
                if drives:
                    state = self.driven(
                        state, drives, (sample + cut / cuts) * self.dt, self.dt / cuts
                    )
                    state = self.pushed(state, tones, self.dt / cuts / 2)
        return state, phases

    def pushed(self, state, tones, time):
        if not tones:
            return state * np.exp(-2j * np.pi * time * self.free)
        v = sum(tones)
        h = (v + v.conj().T) / 2 + sparse.diags_array(np.tile(self.free, self.size**2))
        return expm_multiply(-2j * np.pi * time * h, state.ravel(), traceA=0).reshape(state.shape)

    def driven(self, state, drives, start, time):
        times = start + (np.arange(FINE) + 0.5) * time / FINE
        gaps = np.subtract.outer(self.energies, self.energies)
        for ion in (0, 1):
            v = np.zeros((FINE, self.size, self.size), complex)
            for name, w in drives:
                if (frame := self.schedule["frames"][name])["sites"] == [ion]:
                    v += (
                        w
                        * self.rabi
                        * np.exp(
                            2j * np.pi * times[:, None, None] * (gaps + frame["frequency_ghz"])
                        )
                    )
            if v.any():
                g = -1j * np.pi * time / FINE * (v + v.conj().mT)
                state = on(reduce(np.matmul, (np.eye(self.size) + g + g @ g / 2)[::-1]), state, ion)
        return state
