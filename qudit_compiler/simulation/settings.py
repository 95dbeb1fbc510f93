"""The options of `verify`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from qudit_compiler.decoding.decoders import Choice, checked_choice
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.pulse import dynamics, solver
from qudit_compiler.simulation.engines.choice import ENGINES
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, one_of

SOLVERS: dict[str, solver.Solver] = {"native": solver.solve, "dynamics": dynamics.solve}


@dataclass(frozen=True)
class Settings:
    engine: str | None = None
    solver: str = "native"
    shots: int | None = None
    precision: float | None = None
    noise: str | None = None
    budget: bool = True
    seed: int = 0
    decoder: Choice = "auto"
    postselect: bool = False
    steady: bool = True

    @property
    def plain(self) -> PlainNoise | None:
        return None if self.noise is None else PlainNoise.parse(self.noise)

    def options(self) -> dict[str, Any]:
        """What was asked for, by the names of the flags."""
        solver = None if self.solver == "native" else self.solver
        decoder = None if callable(self.decoder) or self.decoder == "auto" else self.decoder
        named: dict[str, Any] = {"engine": self.engine, "solver": solver, "noise": self.noise}
        named |= {"shots": self.shots, "precision": self.precision}
        named |= {"decoder": decoder, "postselect": self.postselect, "no_steady": not self.steady}
        return named | {"no_budget": not self.budget, "seed": self.seed}

    def checked(self) -> Settings:
        """With every name in its one spelling."""
        if self.shots is not None:
            limits.within("the number of shots", self.shots, limits.SHOTS, least=1)
        if self.precision is not None and not 0 < self.precision < 1:
            raise InputError(f"the precision is relative, between 0 and 1, not {self.precision}")
        limits.within("the seed", self.seed, 2**63)
        engine = self.engine and one_of("engine", self.engine, ENGINES)
        solver, plain = one_of("solver", self.solver, SOLVERS), self.plain
        decoder, noise = checked_choice(self.decoder), str(plain) if plain else None
        if solver == "dynamics":
            dynamics.require()
        return replace(self, engine=engine, solver=solver, noise=noise, decoder=decoder)
