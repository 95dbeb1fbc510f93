"""This module expands a call of an OpenQASM gate into the operations that it stands for.

It inlines the file's definitions, applies controls and powers, and repeats the gate over whole
registers.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.formats.circuits.draft import Draft, check_size
from qudit_compiler.formats.circuits.qasm import qubit_gates, vendor_gates
from qudit_compiler.formats.circuits.qasm.evaluator import Evaluator, NeedsRecords
from qudit_compiler.formats.circuits.qasm.expressions import Name
from qudit_compiler.formats.circuits.qasm.gate_names import Defined, GateNames
from qudit_compiler.formats.circuits.qasm.library import Builtin
from qudit_compiler.formats.circuits.qasm.modifiers import Modifiers
from qudit_compiler.formats.circuits.qasm.scope import Scope, Wires
from qudit_compiler.formats.circuits.qasm.statements import (
    Block,
    Call,
    Declare,
    Define,
    Directive,
    For,
)
from qudit_compiler.formats.circuits.qasm.values import FLOAT, Value
from qudit_compiler.formats.circuits.qasm.variables import constant
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

_LOST_CONTROLS = "MQT Qudits saves a controlled gate with its target in place of its controls"
_REMEMBERED_CALLS = 2**14  # the cache of expanded calls is emptied when it holds so many


class Calls:
    """This expands the calls of one file. Matrix files are looked for in `folder`."""

    def __init__(
        self, draft: Draft, evaluator: Evaluator, names: GateNames, globals_: Scope, folder: Path
    ) -> None:
        self._draft, self._evaluator, self._names = draft, evaluator, names
        self._globals, self._folder = globals_, folder
        self._modifiers = Modifiers(draft)
        self._made: dict[object, list[Op]] = {}  # the ops of built-in gates, on wires 0, 1, ...
        self._recent: dict[object, tuple[list[Op], int]] = {}  # operations, and the steps they took

    def expand(self, call: Call, scope: Scope, *, modified: bool = False) -> Sequence[Op]:
        """Return the call's operations, repeated over any whole registers among its operands.

        The call is `modified` if it stands under a control or a fractional power, where its global
        phase matters.
        """
        draft, evaluator, gate = self._draft, self._evaluator, self._names.find(call.name)
        modifiers = self._evaluate_modifiers(call, scope) if call.modifiers or call.levels else ()
        # The controls of `ctrl @` are among the operands, but those of DITQASM's `ctl` are not.
        _check_shape(call, gate, _count_controls(modifiers) - len(call.levels) if modifiers else 0)
        values = tuple([evaluator.parameter(argument, scope) for argument in call.arguments])
        registers = tuple([evaluator.wires(name, scope) for name in call.controls + call.operands])
        if modifiers or isinstance(gate, Defined):
            return self._apply(call, gate, modifiers, values, registers, modified)
        # Loops make the same calls again and again. Sharing their operations saves time and memory.
        key = call, values, registers, modified
        if known := self._recent.get(key):
            ops, steps = known
            draft.spend(steps)
            return ops
        if len(self._recent) == _REMEMBERED_CALLS:
            self._recent.clear()
        before = draft.steps
        ops = self._apply(call, gate, modifiers, values, registers, modified)
        self._recent[key] = ops, draft.steps - before
        return ops

    def _evaluate_modifiers(self, call: Call, scope: Scope) -> Sequence[int | float]:
        """Return each control's level as an int and each power as a float, outermost first."""
        evaluator = self._evaluator
        modifiers: list[int | float] = [
            evaluator.whole("a control level", level, scope) for level in call.levels
        ]
        for kind, argument in call.modifiers:
            if kind == "pow":
                modifiers.append(evaluator.parameter(argument, scope))
            else:
                count = evaluator.whole("the number of controls", argument, scope)
                limits.within("the number of controls", count, limits.WIRES, least=1)
                # `ctrl` is active on level 1, and `negctrl` on level 0.
                modifiers += [int(kind == "ctrl")] * count
        return modifiers

    def _apply(
        self,
        call: Call,
        gate: Builtin | Defined,
        modifiers: Sequence[int | float],
        values: tuple[float, ...],
        registers: Sequence[Wires],
        modified: bool,
    ) -> list[Op]:
        """Return the operations of a call whose arguments and operands have been evaluated."""
        controls = _count_controls(modifiers)
        modified = modified or any(isinstance(m, int) or not m.is_integer() for m in modifiers)
        result: list[Op] = []
        for wires in self._broadcast(call, registers):
            self._draft.spend(5 + len(wires))
            first = controls
            if isinstance(gate, Defined):
                check_size(gate.calls)
                inner = _gate_scope(gate.definition, self._globals, values, wires[first:])
                ops = self._body(gate.definition, gate.definition.body, inner, modified)
            else:
                ops = self._builtin(call, gate, values, wires[first:], modified)
            # Apply the modifiers from the innermost out. An int is a control's level, and takes the
            # wire before those used so far. A float is a power.
            for modifier in reversed(modifiers):
                if isinstance(modifier, int):
                    ops = self._modifiers.control(ops, wires[first:], wires[first - 1], modifier)
                    first -= 1
                else:
                    ops = self._modifiers.power(ops, wires[first:], modifier)
            result += ops
        return result

    def _broadcast(self, call: Call, registers: Sequence[Wires]) -> Iterator[list[int]]:
        """Yield the wires of each application of a gate to single wires or whole registers."""
        sizes = {len(register.items) for register in registers if not register.single}
        if len(sizes) > 1:
            raise InputError(f"the registers of one gate must be of one size, not {sorted(sizes)}")
        for i in range(sizes.pop() if sizes else 1):
            wires = [register.items[0 if register.single else i] for register in registers]
            yield (
                wires if len(set(wires)) == len(wires) else self._with_restored_control(wires, call)
            )

    def _with_restored_control(self, wires: list[int], call: Call) -> list[int]:
        """Repair a list that names a wire twice, as MQT Qudits saves it, or else refuse it.

        That library writes a gate's target in place of its controls. The control can be restored
        only if there is one, and just one other wire in the circuit.
        """
        twice = f"a wire is named twice among the gate's wires {quote(wires)}"
        if set(wires[: len(call.controls)]) != {wires[-1]}:
            raise InputError(twice)
        others = set(range(len(self._draft.dimensions))).difference(wires)
        if len(others) != 1 or len(set(wires)) != len(wires) - 1:
            raise InputError(
                f"{twice}: {_LOST_CONTROLS}; write them in after 'ctl', or load the circuit object"
            )
        self._draft.note(f"{_LOST_CONTROLS}, so the only other wire is taken as the control")
        return [*others, *wires[1:]]

    def _body(self, definition: Define, body: Block, scope: Scope, modified: bool) -> list[Op]:
        """Return the operations of a gate's body, or of a loop inside it."""
        ops: list[Op] = []
        evaluator = self._evaluator
        for line, statement in body:
            if isinstance(statement, For):
                try:
                    passes = evaluator.passes(statement, scope)
                except InputError as error:
                    raise _located(error, definition, line) from None
                for item in passes:
                    self._draft.spend(5)
                    inner = Scope(scope)
                    inner.declare(statement.variable, evaluator.loop_value(statement, item, scope))
                    ops += self._body(definition, statement.body, inner, modified)
                    check_size(len(ops))
                continue
            try:
                if isinstance(statement, Call):
                    ops += self.expand(statement, scope, modified=modified)
                elif isinstance(statement, Declare):
                    scope.declare(statement.name, constant(statement, scope, evaluator))
                elif isinstance(statement, Directive):
                    operands = statement.operands or tuple(map(Name, definition.wires))
                    self._draft.spend(5 + len(operands))
                    ops.append(Op("barrier", evaluator.distinct_wires(operands, scope)))
                check_size(len(ops))
            except InputError as error:
                raise _located(error, definition, line) from None
        return ops

    def _builtin(
        self, call: Call, gate: Builtin, values: tuple[float, ...], wires: list[int], modified: bool
    ) -> list[Op]:
        """Return the operations of a library's gate on these wires."""
        draft = self._draft
        if gate.from_file and wires != sorted(wires):
            wires = sorted(wires)
            draft.note("as in MQT Qudits, a matrix file acts on its wires in rising order")
        if modified and gate in qubit_gates.REPHASED.values():
            draft.note(
                "under a modifier U, u2 and u3 have the global phases that OpenQASM 3 specifies, "
                "which are not Qiskit's; 'cu' is the same in both"
            )
        if gate in vendor_gates.REDEFINED.values():
            draft.note(
                f"{quote(call.name)} is read as hqslib1.inc has it, which is not as Qiskit does"
            )
        dimensions = tuple([draft.dimensions[wire] for wire in wires])
        key = gate, dimensions, values, call.file
        if key not in self._made:
            made = gate.make(dimensions, *([self._matrix_path(call.file)] if call.file else values))
            ops = [do(made, *range(len(wires)))] if isinstance(made, Gate) else made
            self._made[key] = [do(draft.shared(op.gate), *op.wires) for op in ops if op.gate]
        return [op.on(wires) for op in self._made[key]]

    def _matrix_path(self, name: str) -> Path:
        """Return the path of a matrix file, which must lie within the circuit's folder.

        A circuit from elsewhere must not reach the user's other files.

        MQT Qudits saves a matrix beside the circuit, but names it by the folder's whole path.
        """
        given = PureWindowsPath(name)  # which takes both kinds of slash
        relative = not given.anchor and ".." not in given.parts
        if relative and self._is_in_folder(path := self._folder.joinpath(*given.parts)):
            return path
        if self._is_in_folder(path := self._folder / given.name):
            if given.parent.name != self._folder.resolve().name:
                self._draft.note(
                    f"the matrix files of {quote(str(given.parent.as_posix()))} are taken from the "
                    "circuit's own folder"
                )
            return path
        raise InputError(
            f"there is no matrix file {quote(given.name)} in the circuit's folder; paths and links "
            "that leave the folder are not followed"
        )

    def _is_in_folder(self, path: Path) -> bool:
        """Return whether the path is a file within the circuit's folder, with links resolved."""
        with suppress(OSError, ValueError, RuntimeError):
            return path.resolve().is_relative_to(self._folder.resolve()) and path.is_file()
        return False


def _located(error: InputError, definition: Define, line: int) -> InputError:
    """Return the error with its place in a definition. `NeedsRecords` stays, to be caught."""
    if isinstance(error, NeedsRecords):
        return error
    return InputError(f"in {quote(definition.name)}, line {line}: {error}")


def _gate_scope(
    definition: Define, globals_: Scope, parameters: Sequence[float], wires: Sequence[int]
) -> Scope:
    """Return the scope of a gate's body, with its parameters and wires bound."""
    scope = Scope(globals_, "gate")
    for name, parameter in zip(definition.parameters, parameters, strict=True):
        scope.declare(name, Value(FLOAT, parameter))
    for name, wire in zip(definition.wires, wires, strict=True):
        scope.declare(name, Wires((wire,), single=True))
    return scope


def _count_controls(modifiers: Sequence[int | float]) -> int:
    return sum(isinstance(modifier, int) for modifier in modifiers)


def _check_shape(call: Call, gate: Builtin | Defined, controls: int) -> None:
    """Refuse a call with the wrong number of parameters or wires, or a misplaced matrix file."""
    counts: Sequence[int]
    given = len(call.operands)
    if isinstance(gate, Defined):
        counts, wires = (len(gate.definition.parameters),), len(gate.definition.wires)
    else:
        counts = gate.parameters
        wires = max(given - controls, 1) if gate.wires is None else gate.wires
    if bool(call.file) != (isinstance(gate, Builtin) and gate.from_file):
        need = "takes no matrix file" if call.file else "needs a matrix file, as in (u.npy)"
        raise InputError(f"{quote(call.name)} {need}")
    if len(call.arguments) not in counts:
        allowed = " or ".join(map(str, counts)) if len(counts) < 3 else f"{counts[0]} or more"
        raise InputError(
            f"{quote(call.name)} takes {allowed} parameter(s), not {len(call.arguments)}"
        )
    if given != wires + controls:
        raise InputError(f"{quote(call.name)} here acts on {wires + controls} wire(s), not {given}")
