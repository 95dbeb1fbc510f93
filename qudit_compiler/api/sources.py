"""This module turns the SOURCE and the flags of a command into a program."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import Field, dataclass, fields, replace
from pathlib import Path
from typing import Any

from qudit_compiler.api.circuits import load_circuit
from qudit_compiler.api.code import load_code
from qudit_compiler.api.compiling import compile
from qudit_compiler.api.loading import load_program
from qudit_compiler.api.program import Program
from qudit_compiler.api.recovery import for_plain_noise
from qudit_compiler.api.targets import load_target
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.formats.circuits import SUFFIXES
from qudit_compiler.protocols.request import Injection, Request
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.flags import as_flags

_OF_ROUNDS = ("rounds", "recovery", "corrections", "ancillas", "flags", "inject")
# These are the flags that apply only to one kind of source, or to one step.
_OF_CODES = ("part", *_OF_ROUNDS, "qudit", "basis", "state", "delay_ns")
_OF_READING = ("dimension", "first_position")
_OF_CIRCUITS = ("dimensions", "code", "from_zero", "encode")
_OF_ENCODING = ("rounds", "ancillas", "flags")  # a logical circuit has flags wherever they help
_OF_COMPILING = ("optimisation", "decoupling", "no_fusing", "resets", "leakage_removal")


@dataclass(frozen=True)
class Job:
    """A job is what a command line asks to compile. Each field is named as its flag is."""

    source: str
    target: str | None
    part: str | None = None
    rounds: int | None = None
    recovery: str | None = None
    corrections: str = "auto"
    ancillas: int | None = None
    flags: bool = False
    inject: Sequence[str] = ()
    qudit: int = 0
    basis: str | None = None
    state: int | None = None
    dimension: int | None = None
    first_position: int | None = None
    dimensions: Sequence[int] = ()
    code: str | None = None
    from_zero: bool = False
    optimisation: int | None = None
    seed: int = 0
    decoupling: str = "auto"
    no_fusing: bool = False
    resets: str = "auto"
    leakage_removal: str = "auto"
    encode: str | None = None
    delay_ns: float = 0.0

    @property
    def is_folder(self) -> bool:
        """Return whether the source is an output folder."""
        return os.path.isfile(Path(self.source) / "native.json")  # noqa: PTH113  (it takes any string)

    @property
    def is_circuit(self) -> bool:
        """Return whether the source is a circuit file or a unitary."""
        return Path(self.source).suffix.lower() in SUFFIXES

    def program(
        self, until: str, default_part: str = "cycle", *, other_faults: bool = False
    ) -> Program:
        """Return the program, compiled up to the stage `until` or loaded from its folder.

        `other_faults` says that it will be simulated with other faults than the target's, so its
        corrections must not be tuned to the target.
        """
        target = None if self.target is None else load_target(self.target)
        reading: dict[str, Any] = {name: getattr(self, name) for name in _OF_READING}
        if self.is_folder:
            everything = [*_OF_CODES, *_OF_CIRCUITS, *_OF_READING, *_OF_COMPILING]
            self._refuse(everything, "an output folder, which is not compiled again")
            return replace(load_program(self.source, target=target), arguments=self._arguments())
        source: Circuit | Request
        if self.is_circuit:
            of_codes = [name for name in _OF_CODES if not (self.encode and name in _OF_ENCODING)]
            self._refuse(
                [*of_codes, *(() if self.code or self.encode else _OF_READING)], "a circuit"
            )
            source = load_circuit(self.source, self.dimensions or None)
        else:
            self._refuse(_OF_CIRCUITS, "a code")
            code = load_code(self.source, **reading)
            options = {name: getattr(self, name) for name in _OF_CODES}
            options["part"] = self.part or ("memory" if self.basis else default_part)
            options["inject"] = [_injection(text, code.dimension) for text in self.inject]
            request = code.part(**options)
            source = for_plain_noise(request) if other_faults else request
        program = compile(
            source,
            target,
            until=until,
            optimisation=2 if self.optimisation is None else self.optimisation,
            code=load_code(self.code, **reading) if self.code else None,
            from_zero=self.from_zero,
            seed=self.seed,
            decoupling=self.decoupling,
            fusing=not self.no_fusing,
            resets=self.resets,
            leakage_removal=self.leakage_removal,
            encode=load_code(self.encode, **reading) if self.encode else None,
            rounds=self.rounds if self.encode else None,
            ancillas=self.ancillas if self.encode else None,
        )
        return replace(program, arguments=self._arguments())

    def without_leakage(self) -> Job:
        """Return the job for noise that has no leakage, so that `auto` removes none."""
        is_open = self.leakage_removal.lower() == "auto" and self.target and not self.is_folder
        return replace(self, leakage_removal="none") if is_open else self

    def _arguments(self) -> tuple[str, ...]:
        """Return the words that were typed, without the seed, which `verify` adds itself."""
        typed = {f.name: getattr(self, f.name) for f in fields(self) if self._is_given(f)}
        typed["dimensions"] = ",".join(map(str, self.dimensions)) or None
        return self.source, *as_flags(**typed | {"source": None, "seed": None})

    def _is_given(self, field: Field[Any]) -> bool:
        return getattr(self, field.name) not in (field.default, [])

    def _refuse(self, names: Sequence[str], kind: str) -> None:
        for field in fields(self):
            if field.name in names and self._is_given(field):
                raise InputError(
                    f"--{field.name.replace('_', '-')} does not apply to "
                    f"{self.source}: it is {kind}"
                )


def _injection(text: str, dimension: int) -> Injection:
    """Return an injected error as it is, or the gate and the wire of one such as `u.npy@2`."""
    file, _, wire = text.rpartition("@")
    if not (file.lower().endswith(".npy") and wire.isascii() and wire.isdigit() and len(wire) < 9):
        return text
    gate = load_circuit(file, [dimension]).ops[0].gate
    assert gate
    return gate, int(wire)
