"""This module declares, assigns and tests the measurement records of circuit.qasm and pulses.qasm.

They are variables of the whole program, since nothing that a `cal` block declares can leave it. A
`measure` gives a level, which a table turns into the record's value. On ions it gives one
detection, bright or dark, and the value is worked out from all the detections of a readout.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.formats.exports.text import record_names
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.support.errors import notice, quote

MeasuringStep = NativeOp | Instruction


@dataclass(frozen=True)
class Records:
    """This holds the OpenQASM identifiers of a program's records, and how each gets its value.

    `names` has the identifier for each record's key. `tables` has the identifier of each table from
    a level to the value that it holds. The records in `final` are plain bits from the control
    system's own `measure`, and their tables are only shown in comments.
    """

    names: dict[str, str]
    tables: dict[tuple[int, ...], str]
    detections: dict[str, list[tuple[int, ...]]]  # of a record, as in `Instruction.outcomes`
    final: dict[str, tuple[int, ...]]

    @classmethod
    def as_final(cls, program: Compiled, steps: Sequence[Instruction]) -> Records:
        """Return the records of a schedule whose measurements all come last, as plain bits.

        A bit holds the level that is read. Where that is not the value, its name starts with
        `level_`.
        """
        names = record_names(program.native.keys)
        final = {step.key: step.values for step in steps if step.key}
        if wide := [key for key, values in final.items() if max(values) > 1]:
            notice(
                "in the spelling 'specification', a final `measure` of pulses.qasm gives a bit, "
                f"and {quote(wide[0])} has more values: widen it to what the control system gives"
            )
        # These are the records for which some value j is not held in level j.
        moved = (key for key, v in final.items() if v[: max(v) + 1] != (*range(max(v) + 1),))
        return cls(names | {key: f"level_{names[key]}" for key in moved}, {}, {}, final)

    @classmethod
    def of(cls, program: Compiled, steps: Sequence[MeasuringStep]) -> Records:
        """Return the records that these ops or instructions take, as integer variables."""
        tables: dict[tuple[int, ...], str] = {}
        detections: dict[str, list[tuple[int, ...]]] = {}
        for step in (step for step in steps if step.key):
            if outcomes := _outcomes(step):
                detections.setdefault(step.key, []).append(outcomes)
            else:
                tables.setdefault(step.values, f"values_{len(tables)}")
        return cls(record_names(program.native.keys), tables, detections, {})

    def declarations(self) -> Iterator[str]:
        """Yield the declarations. An integer starts as 0, as a record that is not taken reads."""
        for key, values in self.final.items():
            name = self.names[key]
            yield f"bit {name};  // the level that is read; the levels hold the values {[*values]}"
        for table, name in self.tables.items():
            yield f"array[int, {len(table)}] {name} = {{{', '.join(map(str, table))}}};"
        if self.tables:
            yield "int level;"
        if self.final:
            return
        for key, name in self.names.items():
            count = len(self.detections.get(key, ()))
            yield from (f"int {self._bright(key, index)} = 0;" for index in range(count))
            yield f"int {name} = 0;"

    def measuring(self, step: MeasuringStep, earlier: int) -> Iterator[str]:
        """Yield the statements of a readout, or of one detection of an ion.

        `earlier` counts the detections of the same record that came before. The last one also sets
        the record.
        """
        name, call = self.names[step.key], f"measure ${step.sites[0]}"
        if self.final:
            yield f"{name} = {call};"
        elif not _outcomes(step):
            yield f"level = {call};"
            yield f"{name} = {self.tables[step.values]}[level];"
        else:
            yield f"{self._bright(step.key, earlier)} = {call};"
            if earlier + 1 == len(self.detections[step.key]):
                yield f"{name} = {self._detected(step.key)};"

    def test(self, when: When) -> str:
        """Return the `if (...)` that tests a condition."""
        return f"if ({' && '.join(f'{self.names[key]} == {value}' for key, value in when)})"

    def _bright(self, key: str, index: int) -> str:
        """Return the identifier that holds one detection of a record: 1 if bright, else 0."""
        return f"bright{index}_{self.names[key]}"

    def _detected(self, key: str) -> str:
        """Return an expression for a record's value, which its first bright detection decides."""
        outcomes = self.detections[key]
        if_all_dark = outcomes[-1][1] if len(outcomes[-1]) > 1 else 0
        text = str(if_all_dark)
        for index, outcome in reversed(list(enumerate(outcomes))):
            name = self._bright(key, index)
            text = f"({name} * {outcome[0]} + (1 - {name}) * {text})"
        return text


def _outcomes(step: MeasuringStep) -> tuple[int, ...]:
    """Return the value that the record takes if this detection of an ion is bright.

    A readout's last detection has a second value, which the record takes if all were dark. A
    readout that is no detection has no outcomes.
    """
    if isinstance(step, Instruction):
        return step.outcomes
    return step.values if step.kind == "detect" else ()
