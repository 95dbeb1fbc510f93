"""Measurement records in circuit.qasm and pulses.qasm.

They are variables of the whole program, since nothing that a `cal` block declares can leave it.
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

Readout = NativeOp | Instruction


@dataclass(frozen=True)
class Records:
    """The identifier of each record, and of each table from a level to the value that it holds.

    Those that are `final` are plain bits from the control system's own `measure`, with no table.
    """

    names: dict[str, str]
    tables: dict[tuple[int, ...], str]
    detections: dict[str, list[tuple[int, ...]]]  # of a record, as in `Instruction.outcomes`
    final: dict[str, tuple[int, ...]]

    @classmethod
    def as_final(cls, program: Compiled, steps: Sequence[Instruction]) -> Records:
        names, final = record_names(program.native.keys), {s.key: s.values for s in steps if s.key}
        if wide := [key for key, values in final.items() if max(values) > 1]:
            notice(
                "in the spelling 'specification', a final `measure` of pulses.qasm gives a bit, "
                f"and {quote(wide[0])} has more values: widen it to what the control system gives"
            )
        moved = (key for key, v in final.items() if v[: max(v) + 1] != (*range(max(v) + 1),))
        return cls(names | {key: f"level_{names[key]}" for key in moved}, {}, {}, final)

    @classmethod
    def of(cls, program: Compiled, steps: Sequence[Readout]) -> Records:
        tables, detections = dict[tuple[int, ...], str](), dict[str, list[tuple[int, ...]]]()
        for step in (step for step in steps if step.key):
            if outcomes := _outcomes(step):
                detections.setdefault(step.key, []).append(outcomes)
            else:
                tables.setdefault(step.values, f"values_{len(tables)}")
        return cls(record_names(program.native.keys), tables, detections, {})

    def declarations(self) -> Iterator[str]:
        """A record that is not taken is 0."""
        for key, values in self.final.items():
            name = self.names[key]
            yield f"bit {name};  // the level that is read; the levels hold the values {[*values]}"
        for table, name in self.tables.items():
            yield f"array[int, {len(table)}] {name} = {{{', '.join(map(str, table))}}};"
        yield from ["int level;"] * bool(self.tables)
        for key, name in () if self.final else self.names.items():
            count = len(self.detections.get(key, ()))
            yield from (f"int {self._bright(key, index)} = 0;" for index in range(count))
            yield f"int {name} = 0;"

    def measuring(self, step: Readout, earlier: int) -> Iterator[str]:
        """After so many `earlier` detections of the same record."""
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
        return f"if ({' && '.join(f'{self.names[key]} == {value}' for key, value in when)})"

    def _bright(self, key: str, index: int) -> str:
        return f"bright{index}_{self.names[key]}"

    def _detected(self, key: str) -> str:
        """The value of the first bright detection."""
        outcomes = self.detections[key]
        text = str((*outcomes[-1], 0)[1])
        for index, own in reversed(list(enumerate(outcomes))):
            name = self._bright(key, index)
            text = f"({name} * {own[0]} + (1 - {name}) * {text})"
        return text


def _outcomes(step: Readout) -> tuple[int, ...]:
    if isinstance(step, Instruction):
        return step.outcomes
    return step.values if step.kind == "detect" else ()
