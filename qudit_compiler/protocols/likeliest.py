"""This module finds the tables of active recovery that are most often right under some noise.

The noise is given as the error model of the routed circuit with no corrections: what each fault
adds to the records of every round, and to the logical class at the end. A *cycle* encodes, runs
rounds and decodes. A cycle of one round takes the likeliest class for each syndrome. With more
rounds, a correction also decides what the later ones will see, so the rounds are treated as a
Markov chain (see `decoding.chain`).

A *textbook* table corrects each syndrome's error of least weight (`codes/recovery.py`). The *class*
of an error is what it adds to the observables, and its *coset* is its syndrome together with its
class. Each is a row of digits mod d, and is indexed by its number in base d.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.circuit import Circuit, Repeat
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.repeat import Sections, unrolled
from qudit_compiler.codes.recovery import RecoveryTable, look_up
from qudit_compiler.decoding import chain
from qudit_compiler.decoding.lookup import chances_of_sums
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.protocols import records
from qudit_compiler.protocols.recovery import (
    Tables,
    decoded,
    decoder_of,
    single_rows,
    without_corrections,
)
from qudit_compiler.protocols.request import Request
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array

# A modeller gives the error model of a routed circuit, for sums of its records as detectors and as
# observables. It gives None if the circuit has no such model.
Modeller: TypeAlias = Callable[[Circuit, Sequence[Parity], Sequence[Parity]], ErrorModel | None]

# The second and third rounds stand for all, since routing may run every other one backwards.
_TYPICAL_ROUNDS = (1, 2)
# A repeated round is modelled this often. The last shows what the typical rounds' faults leave.
_MODELLED_ROUNDS = 4
# This bounds the pairs of a syndrome and a class, whose chances then take about 0.1 s to work out.
_MOST_CHANCES = 2**20


class NoTable(Exception):
    """The likeliest table cannot be had. The message says why."""


def likeliest_tables(
    request: Request,
    source: Circuit,
    routed: Circuit,
    textbook: Sequence[RecoveryTable],
    modeller: Modeller,
    margin: float,
) -> Tables:
    """Return the tables for a routed circuit, which holds the `textbook` ones.

    A round keeps its textbook table unless the model predicts that another one lowers the error by
    more than the share `margin`. A cycle of one round takes the likeliest table with no margin.

    `NoTable` is raised if the tables are too large to compute or to use, or if the circuit has no
    error model.
    """
    d, classes = request.code.d, request.code.d ** (2 * request.code.k)
    syndromes = d ** max((len(table.checks) for table in textbook), default=0)
    is_one_cycle = request.part == "cycle" and request.rounds == 1
    fits = syndromes * classes <= _MOST_CHANCES if is_one_cycle else chain.fits(syndromes, classes)
    if not fits:
        raise NoTable("is too large to compute")
    search = _Search(request, source, textbook, _Faults.of(request, routed, modeller))
    if is_one_cycle:
        tables = Tables((), search.after_one_round())
    else:
        pairs = [search.in_rounds(table, margin) for table in textbook]
        tables = Tables([table for table, _ in pairs], [last for _, last in pairs])
    if max(map(_rows, tables)) > limits.RECOVERY_ROWS:
        raise NoTable(f"would have more than {limits.RECOVERY_ROWS} rows")
    return tables


def _rows(tables: Sequence[RecoveryTable]) -> int:
    """Count the rows of all these tables."""
    return sum(len(table.syndromes) for table in tables)


@dataclass(frozen=True)
class _Faults:
    """This holds the independent faults of a circuit, one in each row of its arrays.

    `rates` has each fault's rate. `syndromes`, of the shape (faults, rounds, checks), has what it
    adds to each round's records. `classes`, of the shape (faults, observables), has its class.

    Unless the circuit ends by decoding, the last of those rounds is a noiseless one.
    """

    rates: Array
    syndromes: Array
    classes: Array

    @classmethod
    def of(cls, request: Request, routed: Circuit, modeller: Modeller) -> _Faults:
        """Return the faults of a routed circuit with its corrections left out."""
        circuit, suffixes = _modelled(request, routed)
        count = len(request.code.checks)
        checks = np.eye(count, dtype=int)
        readings = [terms for suffix in suffixes for terms in records.sums(checks, "s", suffix)]
        if request.part != "cycle":
            readings += [each.terms for each in routed.detectors[-count:]]
        circuit = without_corrections(circuit, suffixes, count)
        model = modeller(circuit, readings, [each.terms for each in routed.observables])
        if model is None:
            raise NoTable("needs a circuit of Clifford gates")
        rates, tripped, shifted = model.in_odds().mechanisms()
        syndromes = tripped.toarray().reshape(len(rates), len(readings) // count, count)
        return cls(rates, syndromes.astype(int), shifted.toarray().astype(int))


def _modelled(request: Request, routed: Circuit) -> tuple[Circuit, list[str]]:
    """Return a written-out circuit that stands for any number of rounds, and their suffixes."""
    suffixes = records.suffixes(request.rounds)
    if routed.repeat:
        count, layout = _MODELLED_ROUNDS, routed.layout
        if routed.repeat.count % len(Sections.of(routed.ops).turns):
            if request.part == "cycle":  # its decoder was routed to follow a forward round
                count += 1
            else:  # a backward round takes the wires to where they began
                layout = tuple(replace(each, end=each.start) for each in layout)
        marks = ["", *(f" ({number})" for number in range(1, count))]
        keys = tuple(tuple(key + mark for key in routed.repeat.records[0]) for mark in marks)
        routed = unrolled(replace(routed, layout=layout, repeat=Repeat(keys)))
        suffixes = [suffixes[0] + mark for mark in marks]
    return _without_injected(routed) if request.inject else routed, suffixes


def _without_injected(circuit: Circuit) -> Circuit:
    """Leave out injected errors that are no Clifford gates. Each follows a barrier."""
    ops, last_kind = [], dict[int, str]()
    for op in circuit.ops:
        is_after_barrier = len(op.wires) == 1 and last_kind.get(op.wires[0]) == "barrier"
        if not (op.gate and is_after_barrier and clifford_of(op.gate) is None):
            ops.append(op)
            last_kind |= dict.fromkeys(op.wires, op.kind)
    return replace(circuit, ops=tuple(ops))


@dataclass(frozen=True, eq=False)
class _Search:
    """This turns the faults into chances for each set of checks, and the results into tables."""

    request: Request
    source: Circuit
    textbook: Sequence[RecoveryTable]
    faults: _Faults

    @property
    def d(self) -> int:
        """Return the code's dimension."""
        return self.request.code.d

    def after_one_round(self) -> list[RecoveryTable]:
        """Return one table of all checks if that is small enough, and else one for each set."""
        faults, every_check = self.faults, tuple(range(len(self.request.code.checks)))

        def table(checks: tuple[int, ...]) -> RecoveryTable:
            effects = faults.syndromes[:, 0, checks], self._classes_left(checks)
            joint = self._chances(self._rates(faults.rates, *effects))
            return self._final_table(checks, chain.likeliest_classes(joint, self._final_pulses))

        can_join = self.d ** (len(every_check) + faults.classes.shape[1]) <= _MOST_CHANCES
        if can_join and _rows(joined := [table(every_check)]) <= limits.RECOVERY_ROWS:
            return joined
        return [table(each.checks) for each in self.textbook]

    def in_rounds(
        self, textbook: RecoveryTable, margin: float
    ) -> tuple[RecoveryTable, RecoveryTable]:
        """Return the table for these checks in a round, and the one for after a decoder."""
        checks, part, rounds = textbook.checks, self.request.part, self.request.rounds
        paulis, pulses = self._lightest(single_rows(textbook))
        accepted = None
        if part == "memory":  # an ideal recovery undoes the lightest error
            is_lightest = self._negated(pulses == pulses.min(1, keepdims=True))
            accepted = is_lightest / is_lightest.sum(1, keepdims=True)
        elif part == "correct":
            accepted = np.eye(1, pulses.size).reshape(pulses.shape)
        # None lets the chain of a memory experiment run for ever. A cycle's last round is not
        # counted, since it is corrected after decoding.
        count = {"memory": None, "correct": rounds, "cycle": rounds - 1}[part]
        markov_chain = chain.RecoveryChain(
            self.d, *self._kernels(checks), count, pulses, self._final_pulses, accepted
        )
        first = np.zeros(len(pulses), int)
        first[self._numbers(textbook.syndromes)] = self._cosets(textbook.corrections, checks)
        table, undone = markov_chain.improved(first, margin)
        return self._table(checks, paulis[table]), self._final_table(checks, undone)

    def _kernels(self, checks: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Return the chances of the first error, of a round's faults, and of the last round's.

        A fault belongs to the first round that sees it. One that none sees is shared among all.
        """
        rates, syndromes = self.faults.rates, self.faults.syndromes[:, :, checks]
        classes, left, count = self._classes_left(checks), syndromes[:, -1], syndromes.shape[1]
        is_seen = np.asarray(syndromes.any(2))
        first_round = np.where(is_seen.any(1), is_seen.argmax(1), -1)
        unseen = rates * (first_round < 0) / count

        # A fault is described by what its round reads, by the rest of the syndrome that it leaves,
        # and by its class.
        def of_round(number: int) -> Array:
            read = syndromes[:, number]
            return self._rates(rates * (first_round == number) + unseen, read, left - read, classes)

        typical = _TYPICAL_ROUNDS if count > max(_TYPICAL_ROUNDS) + 1 else (0,)
        step = np.mean([of_round(number) for number in typical], 0)
        last = self._rates(rates * (first_round == count - 1) + unseen, left, classes)
        start = np.zeros_like(last)
        if self.request.part == "cycle":  # the first round also sees what the encoder has left
            start = np.maximum(of_round(0) - step, 0)[:, 0]
        return self._chances(start), self._chances(step), self._chances(last)

    def _classes_left(self, checks: tuple[int, ...]) -> Array:
        """Return each fault's class once the textbook tables of all other checks have acted."""
        others = [table for table in self.textbook if not set(table.checks) <= set(checks)]
        undone = look_up(others, self.faults.syndromes[:, -1], self.request.code.n)
        return self.faults.classes + self._classes(Paulis.of(self.d, undone))

    def _classes(self, corrections: Paulis) -> Array:
        """Return what Paulis on the data add to the observables."""
        if self.request.part == "cycle":
            corrections = decoded(corrections, *decoder_of(self.source, self.request.code.k))
        return self._read(corrections)

    def _read(self, paulis: Paulis) -> Array:
        """Return what Paulis on the output wires add to the observables."""
        ideal, size = self.source.ideal, paulis.n
        padding = ((0, 0), (0, len(ideal.references)))
        padded = Paulis.of(
            self.d, np.hstack([np.pad(paulis.x, padding), np.pad(paulis.z, padding)])
        )
        shifts = conjugate(padded, ideal.placed(ideal.after, range(size), size)).x
        keys = [key for each in self.source.observables for key, _ in each.terms]
        return shifts[:, [ideal.keys.index(key) for key in keys]]

    def _cosets(self, corrections: Paulis, checks: tuple[int, ...]) -> Array:
        """Return the number of what each correction adds to these checks and the observables."""
        return self._numbers(self._effects(corrections, checks))

    def _effects(self, corrections: Paulis, checks: tuple[int, ...]) -> Array:
        """Return what each correction adds to these checks, and then to the observables."""
        syndromes = self.request.code.checks[list(checks)].commutators(corrections).T
        return np.hstack([syndromes, self._classes(corrections)])

    def _lightest(self, singles: RecoveryTable) -> tuple[Array, Array]:
        """Return for each coset a shortest product of these corrections, and its weight.

        This is a breadth-first search. The products are rows (x | z). The weights have the shape
        (syndromes, classes), and are infinite for a coset that the search never reaches.
        """
        d, steps = self.d, singles.corrections.xz
        effects = self._effects(singles.corrections, singles.checks)
        cosets = digits(d, effects.shape[1])
        paulis = np.zeros((len(cosets), steps.shape[1]), int)
        pulses = np.full(len(cosets), np.inf)
        pulses[0] = 0
        newest = np.zeros(1, int)
        while len(newest):
            reached, firsts = np.unique(
                self._numbers(cosets[newest, None] + effects), return_index=True
            )
            is_new = np.isinf(pulses[reached])
            origins, taken = np.divmod(firsts[is_new], len(steps))
            paulis[reached[is_new]] = (paulis[newest[origins]] + steps[taken]) % d
            newest = reached[is_new]
            pulses[newest] = Paulis.of(d, paulis[newest]).support.sum(1)
        return paulis, pulses.reshape(d ** len(singles.checks), -1)

    @cached_property
    def _final_paulis(self) -> Paulis:
        """Return the Pauli on the decoded wires of a cycle that undoes each class."""
        paulis = Paulis.of(self.d, digits(self.d, 2 * self.request.code.k))
        if self.request.part != "cycle":
            return paulis
        return paulis[np.argsort(self._numbers(-self._read(paulis)))]

    @property
    def _final_pulses(self) -> Array:
        """Return the number of single-qudit Paulis that undoing each class takes."""
        return np.asarray(self._final_paulis.support.sum(1))

    def _final_table(self, checks: tuple[int, ...], undone: Array) -> RecoveryTable:
        """Return the table that, after decoding, undoes the class `undone[s]` for a syndrome s."""
        return self._table(checks, self._final_paulis.xz[undone])

    def _table(self, checks: tuple[int, ...], xz: Array) -> RecoveryTable:
        """Return the table in which row s of `xz` corrects the syndrome s, without zero rows."""
        rows = np.flatnonzero(xz.any(1))
        syndromes = digits(self.d, len(checks))[rows]
        return RecoveryTable(checks, syndromes, Paulis.of(self.d, xz[rows]))

    def _numbers(self, rows: Array) -> Array:
        """Return the number in base d of each row of digits."""
        return np.asarray(rows % self.d @ self.d ** np.arange(rows.shape[-1])[::-1])

    def _rates(self, rates: Array, *effects: Array) -> Array:
        """Add up the rates of faults with equal effects. Each kind of effect has an axis."""
        total = np.zeros([self.d ** effect.shape[1] for effect in effects])
        np.add.at(total, tuple(map(self._numbers, effects)), rates)
        return total

    def _by_digit(self, table: Array) -> Array:
        """Return the table with an axis for each digit of its indices."""
        return table.reshape((self.d,) * round(np.log(table.size) / np.log(self.d)))

    def _chances(self, rates: Array) -> Array:
        """Return the chance of each total effect, from the rates of faults by their effect."""
        return chances_of_sums(self._by_digit(rates)).reshape(rates.shape)

    def _negated(self, table: Array) -> Array:
        """Return the table with the entry of each coset c moved to the coset -c."""
        cosets = digits(self.d, self._by_digit(table).ndim)
        return np.asarray(table.ravel()[self._numbers(-cosets)].reshape(table.shape))
