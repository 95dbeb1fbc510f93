"""An interpreter for parsed OpenPulse, after its specification. An undefined name is a KeyError."""

import operator
import re
from collections import ChainMap

import openpulse
from openpulse import ast

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "==": operator.eq,
    "&&": operator.and_,
}


def parse(text):
    """The parser drops the rest of a block at some errors, so the statements are counted."""
    tree = openpulse.parse(text)
    assert _count(tree.statements) == re.sub("//.*", "", text).count(";") - 1
    return tree


def _count(statements):
    inner = [getattr(s, "body", getattr(s, "if_block", None)) for s in statements]
    return sum(1 if body is None else _count(body) for body in inner)


class Player:
    """Runs a file in which every capture finds `level`, or the next of a list. Times are in ns."""

    def __init__(self, tree, level=0, dt=0.0):
        self.level, self.dt, self.names, self.defcals = level, dt, {}, []
        self.frames, self.events, self.calls, self.cal = {}, [], [], {}
        self.run(tree.statements, self.names)

    def run(self, statements, scope):
        for node in statements:
            match node:
                case ast.ReturnStatement():
                    return self.value(node.expression, scope)
                case ast.CalibrationStatement():
                    self.run(node.body, ChainMap(self.cal, scope))  # nothing leaves it
                case ast.CalibrationDefinition():
                    self.defcals.append(node)
                case ast.ExternDeclaration():
                    scope[node.name.name] = "extern"
                case ast.ClassicalDeclaration():
                    self.declare(node, scope)
                case ast.ClassicalAssignment():
                    assert node.lvalue.name in scope
                    scope[node.lvalue.name] = self.value(node.rvalue, scope)
                case ast.BranchingStatement():
                    if self.value(node.condition, scope):
                        self.run(node.if_block, scope)
                case ast.ExpressionStatement():
                    self.value(node.expression, scope)
                case ast.DelayInstruction():
                    for frame in self.named(node.qubits):
                        frame["time"] += self.value(node.duration, scope)
                case ast.QuantumBarrier():
                    frames = self.named(node.qubits)
                    for frame in frames:
                        frame["time"] = max(each["time"] for each in frames)
                case ast.QuantumGate():
                    arguments = [self.value(each, scope) for each in node.arguments]
                    self.gate(node.name.name, arguments, node.qubits)
                case ast.QuantumReset():
                    self.gate("reset", [], [node.qubits])
                case ast.QuantumMeasurementStatement():
                    assert node.target.name in scope
                    scope[node.target.name] = self.gate("measure", [], [node.measure.qubit])
                case _:
                    assert isinstance(node, ast.CalibrationGrammarDeclaration)
        return None

    def named(self, operands):
        """A qubit stands for its own frames."""
        names = [operand.name for operand in operands]
        own = tuple(f"q{name[1:]}_" for name in names if name[0] == "$")
        return [self.frames[name] for name in names if name[0] != "$"] + [
            frame for name, frame in self.frames.items() if name.startswith(own)
        ]

    def declare(self, node, scope):
        name, start = node.identifier.name, node.init_expression
        assert name not in scope
        if isinstance(node.type, ast.FrameType):
            port, hertz, phase = (self.value(each, scope) for each in start.arguments)
            self.frames[name] = {"port": port, "hertz": hertz, "phase": phase, "time": 0.0}
        named = isinstance(node.type, ast.FrameType | ast.PortType)
        scope[name] = name if named else start and self.value(start, scope)

    def gate(self, name, arguments, operands):
        sites = [operand.name for operand in operands]
        (defcal,) = (
            each
            for each in self.defcals
            if (each.name.name, [q.name for q in each.qubits]) == (name, sites)
            and all(
                isinstance(formal, ast.ClassicalArgument) or self.value(formal, {}) == given
                for formal, given in zip(each.arguments, arguments, strict=True)
            )
        )
        self.calls.append((name, arguments, [int(site[1:]) for site in sites]))
        bound = {
            formal.name.name: given
            for formal, given in zip(defcal.arguments, arguments, strict=True)
            if isinstance(formal, ast.ClassicalArgument)
        }
        return self.run(defcal.body, self.names | self.cal | bound)

    def value(self, node, scope):
        match node:
            case ast.Identifier():
                return scope[node.name]
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.DurationLiteral():
                assert node.unit.name == "ns"
            case ast.ArrayLiteral():
                return [self.value(each, scope) for each in node.values]
            case ast.IndexExpression():
                return self.value(node.collection, scope)[self.value(node.index[0], scope)]
            case ast.UnaryExpression():
                assert node.op.name == "-"
                return -self.value(node.expression, scope)
            case ast.BinaryExpression():
                sides = self.value(node.lhs, scope), self.value(node.rhs, scope)
                return OPERATORS[node.op.name](*sides)
            case ast.FunctionCall():
                return self.call(node.name.name, [self.value(a, scope) for a in node.arguments])
        return node.value

    def call(self, name, arguments):
        assert name in ("play", "shift_phase") or (self.names | self.cal)[name] == "extern"
        if name.startswith("run_"):
            assert (name[4:], arguments) == (
                self.calls[-1][0],
                self.calls[-1][2] + self.calls[-1][1],
            )
            return self.level
        frame, argument = self.frames[arguments[0]], arguments[1]
        if name == "shift_phase":
            frame["phase"] += argument
        else:
            self.events.append((name, arguments[0], frame["time"], frame["phase"], argument))
            frame["time"] += len(argument) * self.dt if name == "play" else argument
        return (
            self.level.pop(0) if name == "capture" and isinstance(self.level, list) else self.level
        )
