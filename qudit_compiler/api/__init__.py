"""This package holds the public functions and classes, which `qudit_compiler` exports."""

from qudit_compiler.api.circuits import load_circuit
from qudit_compiler.api.code import (
    Code,
    codeword_code,
    concatenate,
    css_code,
    load_code,
    subsystem_code,
)
from qudit_compiler.api.compiling import compile
from qudit_compiler.api.decoded import DecodedShots, ShotReport, fit_rounds
from qudit_compiler.api.loading import load_program
from qudit_compiler.api.program import Program
from qudit_compiler.api.shots import decode, sample
from qudit_compiler.api.sweeping import sweep
from qudit_compiler.api.targets import load_target
from qudit_compiler.api.verifying import Report, verify
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.builder import CircuitBuilder
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.device.target import Target
from qudit_compiler.passes.pipeline import default_passes
from qudit_compiler.protocols.request import Request
from qudit_compiler.simulation.corrections import Decoder
from qudit_compiler.simulation.faults import check_faults
from qudit_compiler.support.errors import InputError, Notice

__all__ = [
    "Circuit",
    "CircuitBuilder",
    "Code",
    "DecodedShots",
    "Decoder",
    "ErrorModel",
    "Gate",
    "InputError",
    "Notice",
    "Op",
    "Program",
    "Report",
    "Request",
    "ShotReport",
    "Target",
    "check_faults",
    "codeword_code",
    "compile",
    "concatenate",
    "css_code",
    "decode",
    "default_passes",
    "fit_rounds",
    "gates",
    "load_circuit",
    "load_code",
    "load_program",
    "load_target",
    "sample",
    "subsystem_code",
    "sweep",
    "verify",
]
