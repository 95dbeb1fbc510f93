"""This module turns unitary errors into Pauli noise, after letting them add up or cancel.

It is the last step of the twirl, before the engine `frames` runs.

In a Clifford circuit, with its measurements deferred, a Pauli P at any place takes the ideal final
state to e^(i phi) |x>, one of a set of orthogonal states. Errors exp(-i sum_P h_P P) at many places
therefore lead to |x> with the chance

    p(x) = sum over sources |sum of h_P e^(i phi) over all that have this x|^2

to leading order: slow noise is Gaussian, so its sources do not interfere. Each sum is put at the
place of its largest error, where it is exponentiated if it is large.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.pauli import pauli_coefficients, pauli_matrix, pauli_weights
from qudit_compiler.circuit.gate import Gate, clifford_of, is_diagonal
from qudit_compiler.circuit.op import holds
from qudit_compiler.noise import noisy
from qudit_compiler.noise.noisy import NoisyEvent, UnitaryError
from qudit_compiler.pulse.channel import kraus_of
from qudit_compiler.pulse.solver import evolve
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.support.arrays import TAU, Array, dagger, hash_weights, kron

_DIGITS = 48  # the length of the linear hash that stands for x
_NEGLIGIBLE = 1e-12  # an error with a smaller chance than this is dropped
_LARGE = 0.01  # an error with a greater chance is exponentiated, and not taken to leading order


def interfered(events: Sequence[NoisyEvent], experiment: Experiment) -> list[NoisyEvent]:
    """Return the twirled events, with Pauli noise in place of each `UnitaryError`."""
    errors = [event for event in events if isinstance(event, UnitaryError)]
    if not errors:
        return list(events)
    source_numbers: dict[object, int] = {}
    keys = []
    terms = []
    phases = []
    for error, (hashes, turns) in zip(errors, _effects(events, experiment), strict=True):
        sources = [
            source_numbers.setdefault(source, len(source_numbers)) for source in error.generators
        ]
        coefficients = pauli_coefficients(np.array([*error.generators.values()]), error.shape)
        # Terms interfere if they have the same key: the same x, and the same source.
        keys.append((hashes + np.array(sources, np.uint64)[:, None]).ravel())
        terms.append((coefficients.reshape(len(coefficients), -1) * turns * (hashes != 0)).ravel())
        phases.append(turns)
    # The terms of x = 0 were set to 0 above, since they only give the ideal state a phase.
    moved = np.split(_gathered(keys, terms), np.cumsum(list(map(len, terms)))[:-1])
    twirled = (
        _twirled(error, summed_terms.reshape(-1, len(turns)) / turns)
        for error, summed_terms, turns in zip(errors, moved, phases, strict=True)
    )
    result: list[NoisyEvent] = []
    for event in events:
        if isinstance(event, UnitaryError):
            result += next(twirled)
        else:
            result.append(event)
    return result


def _gathered(keys: list[Array], terms: list[Array]) -> Array:
    """Return all the terms in one array, with each key's sum moved to one place.

    That is the place with the largest error among those that have the key. If several of its Paulis
    have the key, they share the sum's chance.
    """
    flat = np.concatenate(terms)
    lengths = list(map(len, terms))
    # Sorting twice gives each place its rank by the size of its error.
    ranks = np.argsort(
        np.argsort([np.vdot(of_place, of_place).real for of_place in terms], kind="stable")
    )
    live = np.flatnonzero(np.abs(flat) > 1e-10)
    result = np.zeros_like(flat)
    unique, which = np.unique(np.concatenate(keys)[live], return_inverse=True)
    rank = ranks.repeat(lengths)[live]
    top = np.zeros(len(unique))
    np.maximum.at(top, which, rank)
    sums = np.bincount(which, flat[live].real) + 1j * np.bincount(which, flat[live].imag)
    weights = np.abs(flat[live]) ** 2 * (rank == top[which])
    result[live] = sums[which] * np.sqrt(weights / np.bincount(which, weights)[which])
    return result


def _twirled(error: UnitaryError, terms: Array) -> list[NoisyEvent]:
    """Return the Pauli noise of one error, or no event if that is negligible.

    `terms` has a row of h_P for each source. For Gaussian sources whose H commute, the channel that
    is averaged over the sources is rho -> exp(-C / 2) rho. Here C rho is the sum of their [H, [H,
    rho]].
    """
    weights = np.abs(terms) ** 2
    chances = weights.sum(0)
    total = float(weights.sum())
    if total < _NEGLIGIBLE:
        return []
    chances[0] = 1 - total
    if total > _LARGE:
        halves = np.tensordot(terms, _paulis(error.shape), 1) / 2
        generators = halves + dagger(halves)
        size = math.prod(error.shape)
        if None in error.generators:
            # `evolve` gives exp(-2 pi i H t), so this is exp(-i H).
            kraus = evolve(generators, 1 / TAU)
        else:
            one = np.eye(size)
            commutators = np.array([np.kron(h, one) - np.kron(one, h.T) for h in generators])
            rates, vectors = np.linalg.eigh((commutators @ commutators).sum(0))
            mean = (vectors * np.exp(-rates / 2) @ dagger(vectors)).reshape((size,) * 4)
            kraus = kraus_of(mean.transpose(0, 2, 1, 3).reshape(size**2, -1))
        chances = pauli_weights(kraus.reshape(-1, size, size), error.shape)
    # What one site's own slow noise does is twirled by its randomness, so it does not count as
    # coherent. A source that the sites share has a negative number in place of a site.
    is_shared = [source is None or source[0] < 0 for source in error.generators]
    coherent = (1 - chances.flat[0]) * weights[is_shared].sum() / total
    table = (chances / chances.sum()).reshape(error.shape * 2)
    return [noisy.PauliNoise(error.sites, table, error.cause, coherent=float(coherent))]


@lru_cache(maxsize=16)
def _powers(shape: tuple[int, ...]) -> Array:
    """Return a row (x..., z...) for each Pauli on qudits of these dimensions."""
    return np.indices(shape * 2).reshape(2 * len(shape), -1).T


@lru_cache(maxsize=4)
def _paulis(shape: tuple[int, ...]) -> Array:
    """Return the matrix of each Pauli, in the order of `_powers`."""
    rows = _powers(shape).reshape(-1, 2, len(shape)).tolist()
    return np.array([kron(map(pauli_matrix, shape, x, z)) for x, z in rows])


def _effects(events: Sequence[NoisyEvent], experiment: Experiment) -> Iterator[tuple[Array, Array]]:
    """Yield for each `UnitaryError` the hash of x and e^(i phi) of all its Paulis."""
    state = _InverseTableau(experiment.sizes)
    wire_of = experiment.wire_of
    records: dict[str, int] = {}
    random_keys = set[str]()
    for op in experiment.before:
        if op.gate:
            state.apply(op.gate, list(op.wires))
    for event in events:
        if isinstance(event, UnitaryError):
            yield state.effects([wire_of[site] for site in event.sites], event.shape)
        elif isinstance(event, noisy.IdealBlock):
            block = event.block
            wires = [wire_of[site] for site in event.block.sites]
            if not random_keys.isdisjoint(dict(block.when)):
                state.scramble(wires, bool(block.gate and is_diagonal(block.gate)))
                random_keys.update(op.key for op in block.ops if op.key)
            elif not holds(block.when, records):
                continue
            elif block.gate:
                state.apply(block.gate, wires)
            elif block.kind == "reset":
                state.reset(wires[0])
            elif block.kind == "measure":
                records[block.ops[0].key] = value = state.value(wires[0])
                if value < 0:
                    random_keys.add(block.ops[0].key)
                state.scramble(wires, keep_z=True)


class _InverseTableau:
    """This holds each wire's X and Z, pulled back through the gates to the start.

    Each is then exp(i pi phase / D) X^x Z^z, on qudits that are all in |0>.

    D is a multiple of every dimension. Of x and z it keeps only a linear hash of x, and the
    `products` z_i . x_j, which are all that multiplying rows needs. Row n + w is wire w's Z.
    """

    def __init__(self, sizes: list[int]) -> None:
        self.sizes = sizes
        self.n = len(sizes)
        self.modulus = math.lcm(*sizes)
        self.hashes = np.zeros((2 * self.n, _DIGITS), np.int64)
        self.products = np.zeros((2 * self.n,) * 2, np.int64)
        self.phases = np.zeros(2 * self.n, np.int64)
        self.rng = np.random.default_rng(0)
        self.weights = hash_weights(_DIGITS)
        for wire in range(self.n):
            self.reset(wire)

    def reset(self, wire: int) -> None:
        """Give the wire a new qudit in |0>."""
        rows = [wire, self.n + wire]
        self.hashes[rows] = self.products[rows] = self.products[:, rows] = self.phases[rows] = 0
        self.products[self.n + wire, wire] = self.modulus // self.sizes[wire]
        self._entangle(wire)

    def _entangle(self, row: int) -> None:
        """Multiply the row by the X of a new qudit."""
        d = self.sizes[row % self.n]
        self.hashes[row] += self.modulus // d * self.rng.integers(d, size=_DIGITS)

    def scramble(self, wires: list[int], keep_z: bool = False) -> None:
        """Stop later errors on these wires from interfering with earlier ones.

        With `keep_z`, errors that are powers of Z still interfere.
        """
        for wire in wires:
            self._entangle(wire)
            if not keep_z:
                self._entangle(self.n + wire)

    def value(self, wire: int) -> int:
        """Return the value that a measurement of the wire gives, or -1 if it is random."""
        if (self.hashes[self.n + wire] % self.modulus).any():
            return -1
        # The value v has the eigenvalue exp(2 pi i v / d), and phases are in units of pi / D.
        return int(self.phases[self.n + wire] * self.sizes[wire] // (2 * self.modulus))

    def apply(self, gate: Gate, wires: list[int]) -> None:
        """Follow a gate. One that is not a Clifford on the whole wires scrambles them."""
        fits = list(gate.dimensions) == [self.sizes[wire] for wire in wires]
        if not (fits and (clifford := clifford_of(gate.inverse()))):
            self.scramble(wires, is_diagonal(gate))
            return
        rows = self._rows(wires)
        images = clifford.images
        modulus = self.modulus
        self.hashes[rows], phases = self._combined(rows, images.xz)
        self.phases[rows] = (phases + modulus // images.dimension * images.phase) % (2 * modulus)
        self.products[rows] = images.xz @ self.products[rows] % modulus
        self.products[:, rows] = self.products[:, rows] @ images.xz.T % modulus

    def effects(self, wires: list[int], shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the hash of x and e^(i phi), for each Pauli on these wires."""
        hashes, phases = self._combined(self._rows(wires), _powers(shape))
        return hashes.astype(np.uint64) @ self.weights, np.exp(1j * np.pi * phases / self.modulus)

    def _rows(self, wires: list[int]) -> list[int]:
        return [*wires, *[self.n + wire for wire in wires]]

    def _combined(self, rows: list[int], powers: Array) -> tuple[Array, Array]:
        """Return the hashes and phases of ordered products of rows, as in `Paulis.combine`."""
        pairs = _pairs(powers.tobytes(), len(rows))
        # Moving a Z past an X gives a power of exp(2 pi i / D), and phases are in units of pi / D.
        swaps = pairs @ self.products[rows][:, rows].ravel()
        return powers @ self.hashes[rows] % self.modulus, powers @ self.phases[rows] + 2 * swaps


@lru_cache(maxsize=2**12)
def _pairs(powers: bytes, count: int) -> Array:
    """Count how often the row i stands before the row j, in each product of powers of rows."""
    e = np.frombuffer(powers, np.int64).reshape(-1, count)
    # The e copies of one row form e (e - 1) / 2 pairs among themselves.
    same = (e * (e - 1) // 2)[:, None] * np.eye(count, dtype=int)
    return np.asarray((np.triu(e[:, :, None] * e[:, None], 1) + same).reshape(len(e), -1))
