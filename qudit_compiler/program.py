"""This module defines a compiled program, which the later stages and the output folder read.

The passes give a `Routed` circuit, and `assembly` turns that into a `Compiled` program.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.target import Target
from qudit_compiler.passes.check.equivalence import SelfCheck
from qudit_compiler.protocols.logical.circuits import LogicalCircuit
from qudit_compiler.pulse.schedule import Schedule


@dataclass(frozen=True)
class Routed:
    """This holds a circuit on the sites of `target`, and the choices that take it to pulses.

    With `virtual`, a permutation of levels costs no pulse. With `echoes`, waits are filled with
    dynamical decoupling. `fusing` merges runs of rotations into fused pulses, and `faster_powers`
    relabels levels so that a qutrit CZ is the faster of its two powers.
    """

    circuit: Circuit
    target: Target
    virtual: bool
    echoes: bool
    fusing: bool = False
    faster_powers: bool = False


@dataclass(frozen=True, eq=False)
class Compiled:
    """This holds a compiled program: its native ops, its schedule, and how it was made.

    `schedule` is None if the program was compiled only until "native". `check` is the result of
    comparing the native ops with the source.

    `method` says how an encoded operation or the recovery is carried out, and `arguments` are the
    words of a command line that compiles the same program. A `code` is compared with a bare
    (unencoded) qudit, in one `basis` if that is given. The program then prepares the logical value
    `state`. If `state` is None, the program prepares 0, and its report is the mean over the logical
    values. `corrections` names the table of active recovery.

    `repeatable` is the routed circuit, if its repeated block can run other numbers of times (see
    `repeat.possible_counts`). It lacks any error that was `injected` into the program.
    `noisy_source` is the given circuit with its noise, if it carries any. `logical` says how a
    logical circuit was encoded. `calibrated_for` is the target that the pulses were made for, which
    is not `target` if they now run on another device.
    """

    name: str
    target: Target = field(repr=False)
    native: NativeProgram = field(repr=False)
    schedule: Schedule | None = field(repr=False)
    check: SelfCheck = field(repr=False)
    method: str = field(default="", repr=False)
    arguments: tuple[str, ...] = field(default=(), repr=False)
    code: StabilizerCode | None = field(default=None, repr=False)
    basis: str | None = field(default=None, repr=False)
    repeatable: Routed | None = field(default=None, repr=False)
    injected: bool = field(default=False, repr=False)
    noisy_source: Circuit | None = field(default=None, repr=False)
    state: int | None = field(default=None, repr=False)
    corrections: str | None = field(default=None, repr=False)
    logical: LogicalCircuit | None = field(default=None, repr=False)
    calibrated_for: Target | None = field(default=None, repr=False)
