"""This module runs a parsed OpenQASM program, with loops unrolled and subroutines inlined.

The operations go into a `Draft`, which is the circuit while it is being read. The draft counts the
operations, and also the *steps* of work, each about a microsecond. A program is refused when it
passes the limit on either.

The outcomes of measurements, called *records*, are not known while a file is read. A *case* gives
values to some records, as in {"c[0]": 1}, so the list `[{}]` means "unconditionally". The *result*
of a statement is what its expressions evaluate to, such as its wires or the branch that it takes. A
statement that depends on records runs once for each different result, with `draft.cases` set to the
cases that give that result (see `conditions`).

A `break`, `continue` or `return` sets the current cases aside until its loop, pass or subroutine
ends. The cases that reach `end` are never resumed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path

from qudit_compiler.circuit.annotations import Detector, Observable
from qudit_compiler.circuit.op import Op
from qudit_compiler.formats.circuits.conditions import Case, Result
from qudit_compiler.formats.circuits.draft import NEVER, Draft, check_depth, check_size, check_steps
from qudit_compiler.formats.circuits.qasm.calls import Calls
from qudit_compiler.formats.circuits.qasm.evaluator import Evaluator, NeedsRecords
from qudit_compiler.formats.circuits.qasm.expressions import Expression, Invoke, Name
from qudit_compiler.formats.circuits.qasm.gate_names import GateNames
from qudit_compiler.formats.circuits.qasm.scope import Scope, Wires
from qudit_compiler.formats.circuits.qasm.statements import (
    RESULT,
    Alias,
    Assign,
    Block,
    Call,
    Declare,
    DeclareSum,
    Define,
    Directive,
    Exit,
    For,
    Group,
    Include,
    Measure,
    ParsedProgram,
    Statement,
    Subroutine,
    Switch,
)
from qudit_compiler.formats.circuits.qasm.values import DURATION, Value
from qudit_compiler.formats.circuits.qasm.variables import Variables
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote


def run(program: ParsedProgram, draft: Draft, folder: Path) -> None:
    """Add the program's operations to the draft. Matrix files are looked for in `folder`."""
    interpreter = _Interpreter(program, draft, folder)
    interpreter.run(program.body, interpreter.globals)
    for place in filter(None, interpreter.unreached.values()):
        draft.place = place
        draft.note(NEVER)


class _Interpreter:
    """This runs the statements of one program."""

    def __init__(self, program: ParsedProgram, draft: Draft, folder: Path) -> None:
        # `written` has the names, in lower case, that some assignment or measurement writes.
        self._draft, self._written = draft, program.written
        self._evaluator = Evaluator(draft, program.dialect)
        self._variables = Variables(draft, self._evaluator, program)
        self.globals = self._variables.globals
        self._gates = GateNames(draft, program.dialect)
        self._calls = Calls(draft, self._evaluator, self._gates, self.globals, folder)
        self._subroutines: dict[str, Subroutine] = {}
        self._exits: list[tuple[str, list[Case]]] = []  # the cases that wait for a block's end
        # This has the place of each block of an `if` or a `switch` that no case has entered. Once a
        # block runs, its entry is "", so that a later pass cannot mark it as unreached again.
        self.unreached: dict[tuple[Switch, int], str] = {}
        self._calling: list[str] = []  # the subroutines that are running, outermost first
        self._classical = 0  # assignments, local declarations and calls of subroutines so far

    def run(self, block: Block, scope: Scope) -> None:
        """Run a block's statements, until it ends or no case is left to run them in."""
        draft = self._draft
        for line, statement in block:
            if not draft.cases:
                return
            draft.place = f"line {line}"
            if isinstance(statement, Call):
                self._call(statement, scope)
                continue
            spent = draft.steps + draft.size
            self._statement(statement, scope)
            if draft.steps + draft.size == spent:  # even `{}` must not be free in a loop
                draft.spend(1)

    def _call(self, call: Call, scope: Scope) -> None:
        try:
            ops = self._calls.expand(call, scope)
        except NeedsRecords:
            self._for_each_result(lambda: tuple(self._calls.expand(call, scope)), self._add)
        else:
            self._add(ops)

    def _statement(self, statement: Statement, scope: Scope) -> None:
        match statement:
            case For():
                self._for(statement, scope)
            case Measure():
                self._measure(statement, scope)
            case Directive():
                wires = partial(self._evaluator.distinct_wires, statement.operands, scope)
                self._for_each_result(wires, partial(self._directive, statement, scope))
            case DeclareSum():
                self._count_classical()
                self._declare_sum(statement, scope)
            case Switch():
                self._switch(statement, scope)
            case Group():
                with self._draft.boxed() if statement.boxed else nullcontext():
                    self.run(statement.body, Scope(scope))
            case Exit():
                self._exits.append((statement.kind, self._draft.cases))
                self._draft.cases = []
            case Invoke():
                self._count_classical()
                self._invoke(statement, scope)
            case Assign():
                self._count_classical()
                self._variables.assign(statement, scope)
            case Declare():
                if scope is not self.globals:
                    self._count_classical()
                scope.declare(statement.name, self._variables.declared(statement, scope))
            case Alias():
                hides = isinstance(scope.exact(statement.name), Wires)
                scope.declare(statement.name, self._variables.aliased(statement, scope))
                if hides:
                    self._draft.note(
                        f"this 'let' hides the outer {quote(statement.name)} until its block ends, "
                        "and does not change it"
                    )
            case Include():
                self._gates.include(statement.name)
            case Define():
                self._gates.define(statement)
            case Subroutine():
                self._subroutines[statement.name] = statement

    def _declare_sum(self, statement: DeclareSum, scope: Scope) -> None:
        """Add a detector or an observable to the draft."""
        draft = self._draft
        if draft.cases != [{}]:
            raise InputError(f"this {statement.kind} cannot stand under a condition on records")
        try:
            terms = self._variables.summed(statement, scope)
        except NeedsRecords:
            raise InputError(
                f"the indices of this {statement.kind} cannot depend on records"
            ) from None
        if statement.kind == "detector":
            draft.detectors.append(Detector(terms, place=draft.where))
        else:
            draft.observables.append(Observable(terms, place=draft.where))

    def _count_classical(self) -> None:
        """Count a classical statement, and refuse the program if it runs too many.

        Such a statement adds no operation, but it takes about as long to read as one. So the same
        limit applies to their number.
        """
        self._classical += 1
        if self._classical > limits.GATES:
            what = "the number of assignments, local declarations and calls of subroutines"
            limits.within(what, self._classical, limits.GATES)

    def _for_each_result(
        self, compute: Callable[[], Result], act: Callable[[Result], None]
    ) -> None:
        """Call `act` on the result of `compute`, or on each result if it depends on records."""
        self._branch(self._evaluator.outcomes(compute)[0], act)

    def _branch(self, parts: dict[Result, list[Case]], act: Callable[[Result], None]) -> None:
        """Call `act` on each result with its cases current, and then join the cases again."""
        draft = self._draft
        if len(parts) == 1:
            act(*parts)
            return
        outer, waiting, place = draft.cases, len(self._exits), draft.place
        remaining: list[Case] = []
        for result, cases in parts.items():
            draft.cases, draft.place = cases, place
            act(result)
            remaining += draft.cases
        # If no branch has left by an exit, the parts together are `outer` again, which has fewer
        # and shorter cases. Otherwise only the cases that did not leave go on.
        draft.cases = outer if len(self._exits) == waiting else remaining

    def _resume(self, kind: str, outer: list[Case], waiting: int) -> None:
        """Let the cases that left a block by this kind of exit go on after it.

        `outer` are the cases that entered the block, and `waiting` counts the exits before it.
        """
        if exits := self._exits[waiting:]:
            caught = [case for exit_kind, cases in exits if exit_kind == kind for case in cases]
            self._exits[waiting:] = [
                (exit_kind, cases) for exit_kind, cases in exits if exit_kind != kind
            ]
            # If no other exit still waits, all the cases that entered are together again.
            self._draft.cases = self._draft.cases + caught if self._exits[waiting:] else outer

    def _add(self, ops: Sequence[Op]) -> None:
        for op in ops:
            self._draft.add(op)

    def _directive(self, statement: Directive, scope: Scope, wires: tuple[int, ...]) -> None:
        """Add a reset, a barrier or a delay. A barrier or a delay with no wires acts on all."""
        draft = self._draft
        if statement.kind == "reset":
            self._add([Op("reset", (wire,)) for wire in wires])
            return
        duration_ns = 0.0
        if statement.duration is not None:
            duration_ns = self._evaluator.converted(statement.duration, DURATION, scope).data
        wires = wires or tuple(range(len(draft.dimensions)))
        draft.add(Op(statement.kind, wires, duration_ns=duration_ns))

    def _measure(self, statement: Measure, scope: Scope) -> None:
        def wires() -> tuple[int, ...]:
            return tuple(self._evaluator.wires(statement.wires, scope).items)

        def unnamed(measured: Sequence[int]) -> None:
            for wire in measured:
                self._draft.measure(wire, f"wire {wire}")  # with a space: it is no bit's name

        if (target := statement.bits) is None:
            self._for_each_result(wires, unnamed)
            return
        variable = scope.writable(target.name)
        self._for_each_result(
            lambda: (wires(), self._variables.bits(variable, target, scope)),
            lambda operands: self._variables.measure(operands[0], variable, operands[1]),
        )

    def _switch(self, statement: Switch, scope: Scope) -> None:
        """Run each block of an `if` or a `switch` in its cases, and note those that never run."""
        chosen = partial(self._evaluator.chosen, statement, scope)
        parts, on_records = self._evaluator.outcomes(chosen)
        blocks = statement.blocks
        # An `if` has no labels, and both its blocks are expected to run. The labels of a `switch`
        # may well cover all values, so its last block, `default`, need not run.
        expected = blocks if statement.labels is None else blocks[:-1]
        for i, block in enumerate(expected):
            if i in parts:
                self.unreached[statement, i] = ""
            elif block and on_records:
                self.unreached.setdefault((statement, i), self._draft.place)
        self._branch(dict(sorted(parts.items())), lambda i: self.run(blocks[i], Scope(scope)))

    def _for(self, loop: For, scope: Scope) -> None:
        try:
            passes = self._evaluator.passes(loop, scope)
        except NeedsRecords:
            self._for_each_result(
                lambda: self._evaluator.passes(loop, scope), partial(self._loop, loop, scope)
            )
        else:
            self._loop(loop, scope, passes)

    def _loop(self, loop: For, scope: Scope, passes: Sequence[int | Value]) -> None:
        """Run a loop's body once for each item of `passes`."""
        draft, exits = self._draft, self._exits
        statements = len(passes) * len(loop.body)
        if statements > limits.GATES and all(isinstance(s, Call) for _, s in loop.body):
            check_size(statements)  # nothing can leave this loop early
        entered, waiting_before = draft.cases, len(exits)
        for index, item in enumerate(passes):
            cases, waiting, size, steps = draft.cases, len(exits), draft.size, draft.steps
            if not cases:
                break
            draft.spend(5)  # the rough cost in microseconds of starting a pass
            self.run(loop.body, self._pass_scope(loop, item, scope))
            if exits:
                self._resume("continue", cases, waiting)
            # The second pass predicts the cost of the rest. The first may take more steps, since it
            # fills caches such as that of the powers of gates.
            if index == 1 and len(passes) > 2:
                size, steps = draft.size - size, draft.steps - steps
                self._check_equal_passes(loop, len(passes) - 2, size, steps)
        if exits:
            self._resume("break", entered, waiting_before)

    def _check_equal_passes(self, loop: For, remaining: int, size: int, steps: int) -> None:
        """Refuse a loop now if its remaining passes, each of this size and cost, cannot fit."""
        total_size = self._draft.size + remaining * size
        total_steps = self._draft.steps + remaining * steps
        too_large = total_size > limits.GATES or total_steps > limits.STEPS
        if too_large and not _varies(loop.body, loop.variable.lower(), self._gates):
            check_size(total_size)
            check_steps(total_steps)

    def _pass_scope(self, loop: For, item: int | Value, scope: Scope) -> Scope:
        """Return the scope of one pass, in which the loop variable has this item's value."""
        inner = Scope(scope)
        # A number that the program never writes can be a constant. Names are compared in lower
        # case, since `Scope` may match a name that is spelt in other letter case.
        if isinstance(item, int) and loop.variable.lower() not in self._written:
            inner.declare(loop.variable, self._evaluator.loop_value(loop, item, scope))
        else:
            value = partial(self._evaluator.loop_value, loop, item, scope)
            inner.declare(loop.variable, self._variables.holding(loop.variable, value))
        return inner

    def _invoke(self, call: Invoke, scope: Scope) -> None:
        """Run a subroutine's body in place, and declare its result in the caller's scope.

        The body can use the global wires and read the global variables, but cannot write them. The
        parser has lifted the call out of its expression, which reads the result by its name.
        """
        draft, variables, place = self._draft, self._variables, self._draft.place
        subroutine = self._subroutines[call.name]
        self._check_invocation(call, subroutine)
        inner = Scope(self.globals, "def")
        wires: list[int] = []
        draft.spend(10)  # the rough cost in microseconds of starting a subroutine
        for parameter, argument in zip(subroutine.parameters, call.arguments, strict=True):
            if parameter.type.kind == "qubit":
                given = self._qubits(parameter, argument, scope, inner)
                wires += given.items
                inner.declare(parameter.name, given)
            else:
                variable = variables.new(parameter.name, parameter.type, inner)
                value = partial(self._evaluator.converted, argument, variable.type, scope)
                variables.fill(variable, value)
                inner.declare(parameter.name, variable)
        if len(set(wires)) < len(wires):
            raise InputError(f"a wire is named twice among the subroutine's wires {quote(wires)}")
        if subroutine.result:
            inner.declare(RESULT, variables.new(subroutine.name, subroutine.result, inner))
        cases, waiting = draft.cases, len(self._exits)
        self._calling.append(call.name)
        self.run(subroutine.body, inner)
        self._calling.pop()
        draft.place = place
        if subroutine.result and draft.cases:
            raise InputError(f"{quote(call.name)} can end without returning a value")
        self._resume("return", cases, waiting)
        if call.result:
            scope.declare(call.result, inner.find(RESULT))

    def _check_invocation(self, call: Invoke, subroutine: Subroutine) -> None:
        if call.name in self._calling:
            raise InputError(f"{quote(call.name)} calls itself, and recursion is not supported")
        wanted, given = len(subroutine.parameters), len(call.arguments)
        if given != wanted:
            raise InputError(f"{quote(call.name)} takes {wanted} argument(s), not {given}")
        if call.result and not subroutine.result:
            raise InputError(f"{quote(call.name)} returns no value")
        check_depth("subroutines", len(self._calling) + 1)

    def _qubits(self, parameter: Declare, given: Expression, scope: Scope, inner: Scope) -> Wires:
        """Return the wires that are passed for a subroutine's qubit parameter."""
        width, wires = parameter.type.width, self._evaluator.wires(given, scope).items
        size = 1 if width is None else self._evaluator.whole("a register's size", width, inner)
        if len(wires) != size:
            raise InputError(f"{quote(parameter.name)} takes {size} qubit(s), not {len(wires)}")
        return Wires(wires, single=width is None)


def _varies(node: object, variable: str, gates: GateNames) -> bool:
    """Return whether a part of a loop's body could do less in one pass than in an earlier one.

    `variable` is the loop's variable, in lower case. Where this is false, one pass predicts the
    cost of the later ones.
    """
    if isinstance(node, Assign | Exit | Invoke):
        return True
    if isinstance(node, Name) and node.name.lower() == variable:
        return True
    if isinstance(node, Call) and not node.modifiers and gates.is_builtin(node.name):
        node = node.operands, node.controls  # its angles change no count
    elif is_dataclass(node):
        node = tuple([getattr(node, field.name) for field in fields(node)])
    return isinstance(node, tuple) and any(_varies(part, variable, gates) for part in node)
