"""Small devices, random circuits, and an independent reading of native programs."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import qudit_compiler as qc
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.builder import CircuitBuilder
from qudit_compiler.support.errors import held_notices

ROOT = Path(__file__).parent.parent
PAIR = ROOT / "tests" / "data" / "pair.toml"
# Changes to a target of transmon qutrits that leave only coherent errors.
STILL = {"every_site.t1_us": [1e6], "every_site.t2_us": dict.fromkeys(["01", "12", "02"], 1e5)}
# Changes to an ion target that leave only coherent errors.
QUIET = dict.fromkeys(
    ["upper_lifetime_s", "field_coherence_ms", "laser_coherence_ms", "motional_coherence_ms"], 1e12
)
QUIET |= {"heating_per_s": 0, "other_heating_per_s": 0, "crosstalk": 0}


def haar(size, seed):
    return unitary_group.rvs(size, random_state=seed)


def grid(rows, columns):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))


def heavy_hex(rows, columns):
    """A honeycomb with one more site on each of its edges."""
    graph = nx.Graph()
    for a, b in nx.hexagonal_lattice_graph(rows, columns).edges:
        graph.add_edges_from([(a, (a, b)), ((a, b), b)])
    return nx.convert_node_labels_to_integers(graph)


def device_fields(graph, levels=3, entangler="cphase", transitions=None):
    """A target with no physics. `graph` is a coupling graph, or a number of ions."""
    ions = isinstance(graph, int)
    count = graph if ions else len(graph)
    sizes = [levels] * count if isinstance(levels, int) else levels
    extra = {"transitions": transitions} if transitions else {}
    return {
        "format": 1,
        "name": "test",
        "platform": "ion" if ions else "transmon",
        "entangler": entangler,
        "site": [{"levels": size} | extra for size in sizes],
        "coupler": [] if ions else [{"sites": list(edge)} for edge in graph.edges],
    }


def device(*arguments, **options):
    return qc.load_target(device_fields(*arguments, **options))


def ions(count, name="ion-chain", **changes):
    """A shorter or longer chain of a built-in target's ions."""
    fields = qc.load_target(name).fields()
    return qc.load_target(fields | {"site": fields["site"][:1] * count} | changes)


def transmons(count, name="transmon-line", **changes):
    """The first sites of a built-in line. `slow=False` takes their slow noise away."""
    fields = qc.load_target(name).fields()
    fields |= {"site": fields["site"][:count], "coupler": fields["coupler"][: count - 1]}
    for site in () if changes.pop("slow", True) else fields["site"]:
        del site["t2_ramsey_us"]
    return qc.load_target(fields, changes=changes)


def fixed(count, slow=False, **changes):
    """The first sites of the built-in line with fixed couplings."""
    return transmons(count, "transmon-fixed", slow=slow, **changes)


def infidelity(program, engine=None, **options):
    return 1 - qc.verify(program, engine=engine, budget=False, steady=False, **options).fidelity


def one_gate(gate):
    return CircuitBuilder(gate.dimensions).add(gate, *range(len(gate.dimensions))).build()


def native(source, target=None, **options):
    """The content of native.json."""
    return qc.compile(source, target, until="native", **options).export("native")


def entanglers(source, target=None, **options):
    return qc.compile(source, target, until="native", **options).counts["entanglers"]


def random_level_graph(levels, rng):
    order = rng.permutation(levels).tolist()
    edges = {tuple(sorted((order[i], order[rng.integers(i)]))) for i in range(1, levels)}
    edges |= {pair for pair in itertools.combinations(range(levels), 2) if rng.random() < 0.15}
    return [list(edge) for edge in sorted(edges)]


def random_circuit(dimensions, count, rng, *, clifford=False, measure=False, ancillas=()):
    builder, keys = CircuitBuilder(dimensions, ancillas=ancillas), {}
    for step in range(count):
        a, b = rng.choice(len(dimensions), 2, replace=False).tolist()
        d, e = dimensions[a], dimensions[b]
        one = [gates.fourier(d), gates.s(d), gates.x(d), gates.z(d, -1)]
        two = [gates.csum(d), gates.cz(d, -1), gates.csum(d, -1), gates.swap(d)] if d == e else []
        if not clifford:
            one += [
                gates.t(d),
                gates.matrix(haar(d, rng), [d]),
                gates.permutation(rng.permutation(d)),
            ]
            two += [
                gates.x(e).controlled(d, int(rng.integers(d))),
                gates.diagonal(rng.normal(size=(d, e))),
            ]
        when = None
        if keys and rng.random() < 0.2:
            key = rng.choice(list(keys))
            when = {str(key): int(rng.integers(keys[key]))}
        roll = rng.random()
        if measure and roll < 0.12:
            builder.measure(a, f"m{step}")
            keys[f"m{step}"] = d
            if rng.random() < 0.5:
                builder.reset(a)
        elif roll > 0.97:
            builder.barrier(a, b)
        elif roll < 0.55:
            builder.add(one[rng.integers(len(one))], a, when=when)
        else:
            builder.add(two[rng.integers(len(two))], a, b, when=when)
    return builder.build()


def run_native(native, columns, seed=0, wires=None):
    """Apply the ops of native.json, by their definitions, to states of the input wires.

    Returns the states of the first `wires` wires (all else is in a basis state) and the records.
    """
    seats = [w[end] for w in native["wires"] for end in ("start", "end")]
    sizes = {}
    for op in native["ops"]:
        named = {"r": [op.get("levels")], "ms": op.get("levels"), "phase": [[op.get("level")]]}
        for site, levels in zip(
            op["sites"], named.get(op["op"], [[1]] * len(op["sites"])), strict=True
        ):
            seats.append({"site": site, "levels": levels})
    for seat in seats:
        sizes[seat["site"]] = max(sizes.get(seat["site"], 2), max(seat["levels"]) + 1)
    sites = sorted(sizes)

    def index(chosen, end, rest):
        levels = np.array(list(itertools.product(*(w[end]["levels"] for w in chosen)))).T
        at = dict(zip((w[end]["site"] for w in chosen), levels, strict=True))
        return tuple(at[site] if site in at else rest(axis) for axis, site in enumerate(sites))

    def chances(axis):
        p = np.moveaxis(abs(state) ** 2, axis, 0).reshape(state.shape[axis], -1).sum(1)
        return p / p.sum()

    state = np.zeros([sizes[site] for site in sites] + [columns.shape[1]], complex)
    state[index([w for w in native["wires"] if w["input"]], "start", lambda _: 0)] = columns
    rng, records = np.random.default_rng(seed), {}
    for op in native["ops"]:
        if op["op"] in ("barrier", "delay") or any(
            records.get(k, 0) != v for k, v in op.get("when", {}).items()
        ):
            continue
        axes = [sites.index(site) for site in op["sites"]]
        shape = [state.shape[axis] for axis in axes]
        if op["op"] in ("measure", "reset"):
            p = chances(axes[0])
            level = rng.choice(len(p), p=p)
            matrix = np.zeros((len(p), len(p)))
            matrix[level if op["op"] == "measure" else 0, level] = p[level] ** -0.5
            if op["op"] == "measure":
                records[op["key"]] = op["values"][level]
        else:
            matrix = native_matrix(op, shape)
        state = np.tensordot(
            matrix.reshape(shape * 2), state, (range(len(axes), 2 * len(axes)), axes)
        )
        state = np.moveaxis(state, range(len(axes)), axes)
    return state[
        index(native["wires"][:wires], "end", lambda axis: chances(axis).argmax())
    ], records


def native_matrix(op, shape):
    def spin(size, levels):
        up = np.outer(np.eye(size)[levels[1]], np.eye(size)[levels[0]]) * np.exp(1j * op["phi"])
        return up + up.conj().T

    match op["op"]:
        case "r":
            return expm(-0.5j * op["theta"] * spin(shape[0], op["levels"]))
        case "phase":
            return np.diag(np.exp(1j * op["angle"] * np.eye(shape[0])[op["level"]]))
        case "ms":
            a, b = map(spin, shape, op["levels"])
            total = np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)
            return expm(-0.25j * op["theta"] * total @ total)
        case "ls":
            angles = op["theta"] * (1 - np.eye(*shape))
        case _:
            angles = np.pad(op["angles"], (0, max(shape)))[: shape[0], : shape[1]]
    return np.diag(np.exp(1j * angles.ravel()))


def overlap(a, b):
    """1 if the two are equal up to a global phase."""
    return abs(np.vdot(a, b)) / np.vdot(b, b).real


def entangler_layers(program):
    depths = {}
    for op in program.export("native")["ops"]:
        if len(op["sites"]) == 2:
            depths |= dict.fromkeys(op["sites"], 1 + max(depths.get(s, 0) for s in op["sites"]))
    return max(depths.values())


def stim_error(program, noise, shots):
    """The logical error that Stim and correlated PyMatching find on the export."""
    import pymatching
    import stim

    circuit = stim.Circuit(program.export("stim", noise=noise))
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    seen, actual = circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return (matching.decode_batch(seen, enable_correlations=True) != actual).any(1).mean()


def toric_code(size, d=2):
    """With all its checks, of which two are redundant."""
    step = np.eye(size, dtype=int) - np.roll(np.eye(size, dtype=int), 1, 1)
    across, down = np.kron(step, np.eye(size, dtype=int)), np.kron(np.eye(size, dtype=int), step)
    with pytest.warns(qc.Notice, match="products of the others"):
        return qc.css_code(
            np.hstack([across, down]) % d, np.hstack([down.T, -across.T]) % d, dimension=d
        )


def colour_code(distance):
    """The triangular one on a honeycomb."""
    points = [(row, column) for row in range(3 * distance // 2) for column in range(row + 1)]
    faces, data = (np.array([p for p in points if (sum(p) % 3 == 1) == own]) for own in (1, 0))
    steps = faces[:, None] - data
    checks = (abs(steps).max(2) == 1) & (steps.prod(2) >= 0)
    return qc.css_code(checks.astype(int), checks.astype(int))


def bicycle_code(rows, columns, a=((3, 0), (0, 1), (0, 2)), b=((0, 3), (1, 0), (2, 0))):
    """Bravyi et al., Nature 627, 778 (2024), with the powers of x and y in each polynomial."""
    cells = np.eye(rows * columns, dtype=int).reshape(-1, rows, columns)
    left, right = (
        sum(np.roll(cells, powers, (1, 2)) for powers in each).reshape(len(cells), -1)
        for each in (a, b)
    )
    with pytest.warns(qc.Notice, match="products of the others"):
        return qc.css_code(np.hstack([left, right]), np.hstack([right.T, left.T]))


def repetition_memory(rounds, d=3, value=0, sides=(0, 1)):
    """Three data qudits and two ancillas, written with a Python loop as a user would.

    Each ancilla meets its data in the order of `sides`, where 0 is its left.
    """
    builder = CircuitBuilder([d] * 5)
    for data in range(3 if value else 0):
        builder.add(gates.x(d, value), data)
    for number in range(rounds):
        for side in sides:
            for check in range(2):
                if number and side == sides[0]:
                    builder.reset(3 + check)
                builder.add(gates.csum(d, -1) if side else gates.csum(d), check + side, 3 + check)
        for check in range(2):
            earlier = {f"s{check}_{number - 1}": -1} if number else {}
            builder.measure(3 + check, key := f"s{check}_{number}").detector({key: 1} | earlier)
    for data in range(3):
        builder.measure(data, f"m{data}")
    for check in range(2):
        builder.detector({f"m{check}": 1, f"m{check + 1}": -1, f"s{check}_{rounds - 1}": -1})
    return builder.observable({"m0": 1}).build()


def measured_chip(graph, d=2, t1=15, heating=2e-3, leakage=2e-3, coupler=(), **site):
    """A chip with measured gates, on which relaxation, leakage and readout depend on the level."""
    every_site = {
        "t1_us": [t1, 0.6 * t1][: d - 1],
        "t2_us": {"01": 1.4 * t1} | ({"12": 0.6 * t1, "02": 0.8 * t1} if d == 3 else {}),
        "rotation_ns": 30,
        "rotation_error": 0.04 / t1,
        "readout_ns": 600,
        "readout": (0.98 * np.eye(d) + 0.02 * np.eye(d)[0]).tolist(),
        "leakage_per_us": heating,
    }
    every_coupler = {"entangler_ns": 60, "entangler_error": 0.15 / t1, "entangler_leakage": leakage}
    every = {"every_site": every_site | site, "every_coupler": every_coupler | dict(coupler)}
    return qc.load_target(device_fields(graph, d, "cz") | every)


def unequal_line(seed, length=10):
    """Return the fields of a line of qubits with measured gates, whose figures vary tenfold."""
    rng = np.random.default_rng(seed)

    def between(least, most):
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    fields = device_fields(nx.path_graph(length), 2, "cz")
    for site in fields["site"]:
        t1, up, down = between(25, 250), between(0.003, 0.06), between(0.008, 0.12)
        site |= {"t1_us": [t1], "t2_us": {"01": t1 * rng.uniform(0.3, 1.6)}}
        site |= {"readout": [[1 - up, up], [down, 1 - down]], "rotation_error": between(2e-4, 2e-3)}
    for coupler in fields["coupler"]:
        coupler |= {"entangler_ns": 70, "entangler_error": between(0.003, 0.03)}
    times = {"rotation_ns": 30, "readout_ns": 1000, "reset_ns": 1000 if seed % 2 else 200}
    return fields | {"every_site": times | {"reset_error": 0.005}}


def stretches(fields, length):
    """Yield each stretch of a line as a target of its own."""
    for first in range(len(fields["site"]) - length + 1):
        couplers = enumerate(fields["coupler"][first : first + length - 1])
        part = {
            "site": fields["site"][first : first + length],
            "coupler": [coupler | {"sites": [i, i + 1]} for i, coupler in couplers],
        }
        yield qc.load_target(fields | part)


def with_routed_circuit(source, target, optimisation=2, seed=0, **options):
    """Return the program, and the circuit that its passes ended with."""
    seen = []

    def note(circuit, given):
        seen.extend([circuit] if given is target else [])
        return circuit

    passes = [*qc.default_passes(optimisation, seed=seed), ("note", note)]
    with held_notices():
        return qc.compile(source, target, passes=passes, seed=seed, **options), seen[-1]


THREE_LEVELS = [[0.99, 0.009, 0.001], [0.015, 0.98, 0.005], [0.005, 0.045, 0.95]]
REMOVAL = {
    "leakage_removal_ns": 100,
    "leakage_removal_efficiency": 0.9,
    "leakage_removal_error": 0.004,
}


def leaky_chip(graph, leakage=0.01, **site):
    """Return qubits with long lifetimes and three-level readout, whose entanglers often leak."""
    usual = {"t1": 100, "heating": 0, "readout": THREE_LEVELS, "reset_ns": 200}
    return measured_chip(graph, leakage=leakage, **usual | site)
