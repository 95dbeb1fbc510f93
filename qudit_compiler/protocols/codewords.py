"""This module builds the circuits of a code that is given by its codewords.

The *error spaces* are the orthogonal subspaces into which errors take the code (see
`codes/codewords.py`). One unitary takes the logical state j of the error space s to a basis state.
The first wires, the register, then hold K r + j for K codewords, and r and the other wires together
name the space. Those wires are measured, and r is copied to an ancilla which is measured. Taking K
r away leaves the logical state, which is encoded again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import IdealEnds
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.ideal import bell_pairs, unitary
from qudit_compiler.circuit.op import Op, Wire, do, inverse
from qudit_compiler.circuit.tags import Mark
from qudit_compiler.codes.codewords import CodewordCode
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.device.target import Target
from qudit_compiler.protocols import records
from qudit_compiler.protocols.encoded import Expansion, injected, round_start, storage
from qudit_compiler.protocols.request import Request
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, dagger, nearest_isometry
from qudit_compiler.support.errors import notice

_EXACT = 1e-9  # the share of an error that a recovery may lose to rounding


def codeword_circuit(request: Request, code: CodewordCode, target: Target | None) -> Expansion:
    """Return the circuit that the request names: encode, decode, correct or cycle."""
    what = "the number of basis states of a code whose recovery is built from its codewords"
    limits.within(what, code.d**code.n, limits.CODEWORD_STATES)
    limits.within("the logical dimension", max(code.logical_qudits), limits.DIMENSION)
    is_one_round = request.part == "cycle" and request.rounds == 1
    if is_one_round and request.recovery is None and target and _is_exposed(code, target):
        notice("a readout's light would scramble the data here, so the recovery is 'coherent'")
        request = replace(request, recovery="coherent")
    part = request.part
    circuits = _Circuits(code)
    ops = circuits.encoder if part == "encode" else inverse(circuits.encoder)
    method = ""
    if part in ("correct", "cycle"):
        ops = _with_rounds(request, circuits)
        method = f"{request.recovery or 'active'} recovery"
        if (share := code.recovered_shares().min()) < 1 - _EXACT:
            notice(
                "the code corrects its errors only approximately: of the one that it corrects "
                f"worst, the recovery loses the share {1 - share:.3g}"
            )
    starts_encoded, ends_encoded = part in ("decode", "correct"), part in ("encode", "correct")
    if ends_encoded:  # each value then lies in its own level, as the codewords mean it
        ops = [*ops, *(Op("barrier", (wire,), tag=Mark.PLAY) for wire in range(code.n))]
    inputs = code.n if starts_encoded else code.logical_wires
    wires = [Wire(f"q{index}", code.d, index < inputs) for index in range(code.n)]
    if any(code.n in op.wires for op in ops):
        wires.append(Wire("a0", circuits.ancilla_dimension, False))
    pairs = circuits.with_references()
    ideal = IdealEnds(
        references=code.logical_qudits,
        before=(*pairs, *(circuits.encoder if starts_encoded else ())),
        after=tuple(inverse([*pairs, *(circuits.encoder if ends_encoded else ())])),
        outputs=tuple(range(code.n if ends_encoded else code.logical_wires)),
        scores_output=True,
    )
    return Expansion(
        [Circuit(tuple(wires), tuple(ops), f"{request.name} {part}", ideal=ideal)], method
    )


def _is_exposed(code: CodewordCode, target: Target) -> bool:
    """Return whether readout light reaches all sites, and none has d levels to shelve a qudit."""
    upper = (target.sites[site].levels - len(target.lower_levels(site)) for site in target.working)
    return target.shares_light and max(upper) < code.d


def _with_rounds(request: Request, circuits: _Circuits) -> list[Op]:
    """Return the rounds. In a cycle, the last one leaves the state decoded."""
    is_cycle, n = request.part == "cycle", circuits.code.n
    ops = [*(circuits.encoder if is_cycle else ()), *injected(request)]
    for number, suffix in enumerate(records.suffixes(request.rounds), 1):
        ops += [*storage(request), *round_start(n, number), *circuits.decoder]
        ops += circuits.discarding(None if request.recovery == "coherent" else suffix)
        if number < request.rounds or not is_cycle:
            reused = circuits.syndrome_wires if number < request.rounds else circuits.other_wires
            ops += [*(Op("reset", (wire,)) for wire in reused), *circuits.encoder]
    return ops


class _Circuits:
    """These are the pieces of one code's circuits. The ancilla is the wire after the data."""

    def __init__(self, code: CodewordCode) -> None:
        self.code, count = code, code.logical_dimension
        # The register takes in further wires, as its leading digits, if the spaces need the room.
        width = next(
            width
            for width in range(code.logical_wires, code.n + 1)
            if code.d**width // count * code.d ** (code.n - width) >= len(code.error_spaces)
        )
        self.register = (*range(code.logical_wires, width), *range(code.logical_wires))
        self.register_size = code.d**width
        self.other_wires = list(range(width, code.n))
        self.ancilla_dimension = limits.within(
            "the ancilla's dimension", math.ceil(self.register_size / count), limits.DIMENSION
        )
        self.syndrome_wires = self.other_wires + ([code.n] if self.ancilla_dimension > 1 else [])
        # A stabilizer code's own encoder is far shorter, and leaves little for the rest to do.
        clifford = ideal_encoding(code.stabilizer) if code.stabilizer else []
        shape = (code.d,) * code.n
        spaces = dagger(unitary(clifford, shape)) @ np.array(code.error_spaces)
        matrix, wires = self._with_columns(spaces), range(code.n)
        self.decoder = [*inverse(clifford), do(Gate("recovery", shape, dagger(matrix)), *wires)]
        self.encoder = clifford or [do(Gate("encoder", shape, matrix), *wires)]

    def _with_columns(self, spaces: Array) -> Array:
        """Return a unitary near the identity, with each error space in the columns of some s."""
        size, count = spaces.shape[1:]
        states = np.arange(size).reshape([self.code.d] * self.code.n)
        states = states.transpose(*self.register, *self.other_wires).reshape(self.register_size, -1)
        whole = states[: self.register_size // count * count].reshape(-1, count, states.shape[1])
        slots = whole.swapaxes(1, 2).reshape(-1, count)  # the states of each s
        # The code itself takes slot 0. Each other space takes a slot with which it overlaps much,
        # so that the unitary stays near the identity.
        overlaps = (np.abs(spaces[1:, slots[1:]]) ** 2).sum((2, 3))
        chosen = 1 + scipy.optimize.linear_sum_assignment(overlaps.round(9), maximize=True)[1]
        used = slots[[0, *chosen]].ravel()
        matrix = np.zeros((size, size), complex)
        matrix[:, used] = np.hstack(list(spaces))
        if len(free := np.setdiff1d(range(size), used)):
            # The other columns complete the unitary, as near to the identity's columns as they can
            # be.
            rest = scipy.linalg.null_space(dagger(matrix[:, used]))
            matrix[:, free] = rest @ nearest_isometry(dagger(rest[free]))
        return matrix

    def discarding(self, suffix: str | None) -> list[Op]:
        """Return the ops that take K r away from the register, which leaves the logical state.

        With a `suffix` for their records, they measure which error space it was, and shift the
        register by feedback. With None, they subtract coherently under the ancilla's control.
        """
        count, ancilla = self.code.logical_dimension, self.code.n
        ops = []
        if has_ancilla := self.ancilla_dimension > 1:
            ops.append(
                self._adding(ancilla, self.ancilla_dimension, lambda x, a: (x, a + x // count))
            )
        if suffix is None:
            if has_ancilla:
                ops.append(
                    self._adding(ancilla, self.ancilla_dimension, lambda x, a: (x - count * a, a))
                )
            return ops
        keys = [f"s{index}{suffix}" for index in range(len(self.syndrome_wires))]
        ops += [
            Op("measure", (w,), key=key) for w, key in zip(self.syndrome_wires, keys, strict=True)
        ]
        for value in range(1, self.ancilla_dimension):
            images = (np.arange(self.register_size) - count * value) % self.register_size
            shift = _permuting([self.code.d] * len(self.register), images)
            ops.append(do(shift, *self.register, when=((keys[-1], value),)))
        return ops

    def with_references(self) -> list[Op]:
        """Return the noiseless ops that put each logical qudit in a Bell state with a reference.

        The references are qudits outside the circuit, on the wires -1, -2 and so on.
        """
        dimensions = self.code.logical_qudits
        if self.ancilla_dimension == 1:
            return bell_pairs(range(-1, -1 - len(dimensions), -1), self.register, dimensions)
        (count,) = dimensions
        return [do(gates.fourier(count), -1), self._adding(-1, count, lambda x, j: (x + j, j))]

    def _adding(
        self, wire: int, dimension: int, rule: Callable[[Array, Array], tuple[Array, Array]]
    ) -> Op:
        """Return the gate that maps the values of the register and of one more wire by a rule."""
        sizes = self.register_size, dimension
        images = np.ravel_multi_index(rule(*np.indices(sizes)), sizes, mode="wrap").ravel()
        dimensions = [*[self.code.d] * len(self.register), dimension]
        return do(_permuting(dimensions, images), *self.register, wire)


def _permuting(dimensions: Sequence[int], images: Array) -> Gate:
    """Return the gate that takes the basis state i to the basis state `images[i]`."""
    return Gate("add", tuple(dimensions), np.eye(len(images), dtype=complex)[:, images])
