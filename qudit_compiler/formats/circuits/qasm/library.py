"""This module defines the form of an entry in a library of OpenQASM's built-in gates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op


@dataclass(frozen=True, eq=False)
class Builtin:
    """This is a gate that a file can call without defining it.

    `make` takes the wires' dimensions, and then the parameters or, if the gate is `from_file`, the
    matrix file's path. It returns a gate, or ops on the wires 0, 1, ...
    """

    parameters: Sequence[int]  # the numbers of parameters that it accepts
    wires: int | None  # its number of wires, or None for any number
    make: Callable[..., Gate | list[Op]]
    from_file: bool = False
