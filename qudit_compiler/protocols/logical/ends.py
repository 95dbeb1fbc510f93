"""This module builds the fault-tolerant preparation and readout of one block of a code.

Each comes as ops, with the sums of their records that are detectors or logical values. The block's
data are the first n wires, and its ancillas follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.modular import is_prime
from qudit_compiler.circuit.annotations import Detector, Parity
from qudit_compiler.circuit.detectors import combined
from qudit_compiler.circuit.op import Op, in_order
from qudit_compiler.circuit.tags import Prepared
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.tolerant.operators import measured_in_turn
from qudit_compiler.codes.tolerant.readout import logical_readout, values_and_detectors
from qudit_compiler.codes.tolerant.verification import verified_state
from qudit_compiler.protocols import records
from qudit_compiler.support.errors import InputError


class OpsWithSums(NamedTuple):
    """These ops begin or end a block. A readout has a sum for each of the logical `values`."""

    ops: list[Op]
    detectors: list[Detector]
    values: Sequence[Parity] = ()


def require_prime(code: StabilizerCode) -> None:
    """Refuse a code whose dimension is not a prime, since its operators form no vector space."""
    if not is_prime(code.d):
        raise InputError(
            "fault-tolerant preparation, gates and readout need a prime dimension, and this code "
            f"has {code.d}"
        )


def verified_preparation(
    code: StabilizerCode, basis: str, ancillas: int, suffix: str = ""
) -> OpsWithSums:
    """Return the encoder of the logical value 0 in a basis, and the measurements that verify it."""
    require_prime(code)
    generators, encoder, measurements = verified_state(code, basis)
    measured = measured_in_turn(generators, measurements, ancillas, "v{}" + suffix)
    barriers = [Op("barrier", (qudit,), tag=Prepared(qudit)) for qudit in range(code.n)]
    keys = (*measured.keys, *measured.flags)
    detectors = [Detector(((key, 1),), decoded=False, verifies=True) for key in keys]
    return OpsWithSums([*in_order([*encoder, *measured.ops]), *barriers], detectors)


def tolerant_readout(
    code: StabilizerCode, basis: str, ancillas: int, syndrome: Sequence[Parity], suffix: str = ""
) -> OpsWithSums:
    """Return the readout in a basis. The `syndrome` has what each measured check should read."""
    require_prime(code)
    generators, measurements, final = logical_readout(code, basis)
    measured = measured_in_turn(generators, measurements, ancillas, "r{}" + suffix)
    readings = [*records.sums(final.sums, "m", suffix), *(((key, 1),) for key in measured.keys)]
    powers = np.vstack([final.powers, *(each.powers for each in measurements)])
    of_logicals, of_checks = np.hsplit(powers, [code.k])
    # Each reading contains the values of some checks. Subtracting their known values, from
    # `syndrome`, leaves only its logical part.
    less_checks = np.hstack([np.eye(len(readings), dtype=int), -of_checks])
    values, others = (
        combined(sums @ less_checks, [*readings, *syndrome], code.d)
        for sums in values_and_detectors(of_logicals, code.d)
    )
    flags = [((key, 1),) for key in measured.flags]
    ops = [*in_order(measured.ops), *final.turn, *records.read_data(code.n, suffix)]
    return OpsWithSums(ops, [Detector(terms) for terms in (*flags, *others)], values)
