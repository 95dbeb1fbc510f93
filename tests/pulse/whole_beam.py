"""A schedule under the whole beam, by QuTiP in Fock space, from the files and docs/ions.md alone.

Units are MHz and microseconds. The modes start in their ground state, and nothing decays.
"""

import itertools
import math

import numpy as np
import qutip
from scipy import constants, linalg, sparse

from tests.helpers import run_native

OPTIONS = {"method": "vern9", "nsteps": 10**7, "atol": 1e-8, "rtol": 1e-7}
OPTIONS |= {"normalize_output": False}
# The transverse modes of two and of three ions: vectors, and the share of the axial stiffness.
MODES = {
    1: ([[1]], [0]),
    2: ([[1, 1], [1, -1]], [0, 1]),
    3: ([[1, 1, 1], [1, 0, -1], [1, -2, 1]], [0, 1, 12 / 5]),
}


def coherent_error(program, quanta, *, all_orders=False):
    """1 - the process fidelity to native.json, on states of at most so many quanta in all.

    With `all_orders`, the beam carries exp(-i x) in place of 1 - i x.
    """
    target, schedule, native = program.target, program.export("schedule"), program.export("native")
    count, size = len(target.sites), len(target.sites[0].upper)
    lowering = qutip.enr_destroy([quanta + 1] * count, quanta)
    lowering = [sparse.csr_array(a.full()) for a in lowering]
    vectors, stiffness = map(np.array, MODES[count])
    nu = np.sqrt(target.trap_mhz[0] ** 2 - stiffness * target.trap_mhz[2] ** 2)
    spread = np.sqrt(constants.hbar / (4e6 * np.pi * nu * target.mass_amu * constants.atomic_mass))
    eta = vectors.T / np.linalg.norm(vectors, axis=1) * spread * 2e9 * np.pi / target.wavelength_nm
    still = sparse.eye_array(lowering[0].shape[0])

    def on(ion, matrix, motion=still):
        left, right = (sparse.eye_array(size**n) for n in (ion, count - 1 - ion))
        return sparse.kron(sparse.kron(sparse.kron(left, matrix), right), motion, "csr")

    def wave(x):
        return sparse.csr_array(linalg.expm(-1j * x.toarray())) if all_orders else still - 1j * x

    dt, now = schedule["dt_ns"] / 1000, [0]
    signals, totals = envelopes(schedule)
    static = on(0, np.eye(size), sum(f * a.T @ a for f, a in zip(nu, lowering, strict=True)))
    terms, final = [], []
    for ion, site in enumerate(target.sites):
        upper, kappa = np.array(site.upper), np.array(site.zeeman_mhz_per_gauss)
        energies = (kappa - kappa[0]) * target.magnetic_field_gauss
        static = static + on(ion, np.diag(energies))
        lines = np.zeros((size, size))
        for line, khz in site.rabi_khz.items():
            lines[tuple(sorted(map(int, line), key=upper.__getitem__))] = khz / 1000
        x = sum(e * (a + a.T) for e, a in zip(eta[ion], lowering, strict=True))
        scale = target.wavelength_nm / 729.147 if target.entangler == "ls" else 1
        shifted = 1e-3j * (site.light_shift_khz or 0) * np.diag(~upper)
        frames = {name: f for name, f in schedule["frames"].items() if f["sites"] == [ion]}
        for is_force, v in enumerate((on(ion, lines, wave(scale * x)), on(ion, shifted, wave(x)))):
            tones = [
                (signals[name], 2j * np.pi * (1000 * f["frequency_ghz"] - 200 * (not is_force)))
                for name, f in frames.items()
                if (f["port"] == "force") == is_force and signals[name].any()
            ]
            if tones:
                z = qutip.coefficient(signal(tones, now), function_style="pythonic")
                v = qutip.Qobj(np.pi * v)
                terms += [[v, z], [v.dag(), z.conj()]]
        gained = np.zeros(size)  # by the frames, against which the levels' phases count
        for name, f in frames.items():
            if f["port"] == "drive" and f["levels"][0] == 0:
                turns = (1000 * f["frequency_ghz"] - 200) * schedule["duration"] * dt
                gained[f["levels"][1]] = 2 * np.pi * turns + totals[name]
        final.append(gained)

    def places(end):
        wires = sorted(range(count), key=lambda wire: native["wires"][wire][end]["site"])
        levels = np.array(list(itertools.product(*(w[end]["levels"] for w in native["wires"]))))
        return np.ravel_multi_index(levels[:, wires].T, [size] * count)

    columns = math.prod(wire["dimension"] for wire in native["wires"])
    state = np.zeros((size**count, still.shape[0], columns), complex)
    state[places("start"), 0, range(columns)] = 1
    state = qutip.Qobj(state.reshape(-1, columns))
    solver = qutip.SESolver(
        qutip.QobjEvo([qutip.Qobj(2 * np.pi * static), *terms]), options=OPTIONS
    )
    for now[0] in range(schedule["duration"]):  # so that no step straddles a jump
        state = solver.run(state, [now[0] * dt, (now[0] + 1) * dt]).final_state
    turn = np.exp(1j * np.array(list(map(sum, itertools.product(*final)))))
    state = state.full() / np.linalg.norm(state.full(), axis=0)
    ends = (turn[:, None, None] * state.reshape(len(turn), -1, columns))[places("end")]
    overlaps = np.einsum("anc,ac->n", ends, run_native(native, np.eye(columns))[0].conj())
    return 1 - np.linalg.norm(overlaps / columns) ** 2


def signal(tones, now):
    return lambda t: sum(complex(w[now[0]]) * np.e ** (rate * t) for w, rate in tones)


def envelopes(schedule):
    """Each frame's samples with its phase so far, and its phase at the end."""
    signals = {name: np.zeros(schedule["duration"], complex) for name in schedule["frames"]}
    phases = dict.fromkeys(signals, 0.0)
    for step in schedule["instructions"]:
        phases[step["frame"]] += step.get("angle", 0)
        if step["op"] == "play":
            wave = schedule["waveforms"][step["waveform"]]
            w = (np.array(wave["re"]) + 1j * np.array(wave["im"])) * np.exp(
                1j * phases[step["frame"]]
            )
            signals[step["frame"]][step["start"] : step["start"] + len(w)] += w
    return signals, phases
