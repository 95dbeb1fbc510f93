"""This module holds and checks the options of `verify`."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace

from qudit_compiler.decoding.decoders import DECODERS, Choice, checked_choice
from qudit_compiler.noise.plain import FileNoise, PlainNoise, parse_noise
from qudit_compiler.pulse import dynamics, solver
from qudit_compiler.simulation.engines.choice import ENGINES
from qudit_compiler.support import limits
from qudit_compiler.support.arguments import without_numpy
from qudit_compiler.support.errors import InputError, expect, one_of
from qudit_compiler.support.flags import as_flags

# The solvers that can integrate pulses, by the name that a user gives.
SOLVERS: dict[str, solver.Solver] = {"native": solver.solve, "dynamics": dynamics.solve}

USUAL_PRECISION = 0.025  # the relative standard error at which a default run aims


@dataclass(frozen=True)
class Settings:
    """These are the options of a simulation, named as the arguments of `verify` are.

    An `engine` or a number of `shots` that is None is chosen for the program. `precision` is the
    relative standard error of the infidelity at which sampling stops. `noise` names plain noise or
    a file's, which takes the place of the target's. `budget` and `steady` ask for the error budget
    and the steady error per round, and `heralds` lets the decoder use reports of leakage.
    """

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
    heralds: bool = True

    @property
    def plain(self) -> PlainNoise | None:
        """Return the stated noise if it is plain Pauli noise, and not that of a file."""
        return self.stated if isinstance(self.stated, PlainNoise) else None

    @property
    def stated(self) -> PlainNoise | FileNoise | None:
        """Return the noise that takes the place of the target's, if any."""
        return None if self.noise is None else parse_noise(self.noise)

    def arguments(self) -> list[str]:
        """Return the words of a command line that asks for the same."""
        return as_flags(
            engine=self.engine,
            solver=None if self.solver == "native" else self.solver,
            noise=self.noise,
            shots=self.shots,
            precision=self.precision,
            decoder=self.decoder if self.decoder in DECODERS[1:] else None,
            no_heralds=not self.heralds,
            postselect=self.postselect,
            no_steady=not self.steady,
            no_budget=not self.budget,
            seed=self.seed,
        )

    def checked(self) -> Settings:
        """Refuse bad options, and return the settings with each name in its usual spelling."""
        shots, precision = self.shots, without_numpy(self.precision)
        if shots is not None:
            shots = limits.within("the number of shots", shots, limits.SHOTS, least=1)
        if precision is not None:
            expect("the precision", precision, numbers.Real, "a number")
            if not 0 < precision < 1:
                raise InputError(f"the precision is relative, between 0 and 1, not {precision}")
        seed = limits.within("the seed", self.seed, 2**63)
        engine = self.engine and one_of("engine", self.engine, ENGINES)
        solver = one_of("solver", self.solver, SOLVERS)
        stated = self.stated
        decoder = checked_choice(self.decoder)
        noise = str(stated) if stated else None
        if solver == "dynamics":
            dynamics.require()
        with_numbers = replace(self, shots=shots, precision=precision, seed=seed)
        return replace(with_numbers, engine=engine, solver=solver, noise=noise, decoder=decoder)
