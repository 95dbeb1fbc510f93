"""This module builds the textbook lookup tables from a syndrome to a correction of least weight."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.errors import layers, single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array

_SEARCH_BYTES = 2**26  # the memory that listing the errors of one weight may take


@dataclass(frozen=True)
class RecoveryTable:
    """This holds a correction for each of some syndromes, which are rows of `syndromes`.

    A syndrome has the values of only the `checks` with these indices. Several tables of one code
    apply independently.
    """

    checks: tuple[int, ...]
    syndromes: Array
    corrections: Paulis


def recovery_tables(
    code: StabilizerCode, max_weight: int | None = None
) -> list[RecoveryTable] | None:
    """Return tables for all errors that the code surely corrects, or None if they are too large.

    They are too large if they pass `limits.RECOVERY_ROWS` rows, or if listing the errors would take
    more than `_SEARCH_BYTES`.

    Single errors are always listed, the first one winning where two share a syndrome. Syndromes
    that only heavier, ambiguous errors give are left alone: on a device they mostly come from a
    fault in the middle of a round, which a guess would make worse and the next round mends.

    With `max_weight`, heavier errors are left out, and the limit on rows does not apply.
    """
    tables, rows = [], 0
    for kind in ("x", "z") if code.has_pure_checks else ("any",):
        singles = single_errors(code.d, code.n, kind)
        for checks, qudits in _independent_parts(code.checks, singles):
            part_errors = singles[np.flatnonzero(singles.support[:, qudits].any(1))]
            syndromes, errors, settled = [], [], False
            for weight, layer in enumerate(
                layers(part_errors, code.checks[checks], code.xs + code.zs, _SEARCH_BYTES), 1
            ):
                if weight == 1 or not layer.clash:
                    syndromes.append(layer.syndromes)
                    rows += len(layer.errors)
                    if max_weight is None and rows > limits.RECOVERY_ROWS:
                        return None
                    errors.append(part_errors.xz[layer.errors].sum(1))
                if settled := bool(layer.clash) or weight in (max_weight, len(qudits)):
                    break
            if not settled:
                return None
            corrections = Paulis.of(code.d, -np.vstack(errors))
            tables.append(RecoveryTable(tuple(checks), np.vstack(syndromes), corrections))
    return tables


def look_up(tables: list[RecoveryTable], syndromes: Array, n: int) -> Array:
    """Return the (x | z) of the correction for each row of `syndromes`, which has all checks."""
    result = np.zeros((len(syndromes), 2 * n), int)
    for table in tables:
        index = {row.tobytes(): i for i, row in enumerate(table.syndromes.astype(int))}
        for row, syndrome in enumerate(syndromes[:, table.checks].astype(int)):
            if (entry := index.get(syndrome.tobytes())) is not None:
                result[row] += table.corrections.xz[entry]
    return result


def _independent_parts(checks: Paulis, singles: Paulis) -> list[tuple[list[int], list[int]]]:
    """Return sets of checks and qudits such that errors on those qudits trip only those checks."""
    qudit = singles.support.argmax(1)
    tripped, error = np.nonzero(checks.commutators(singles))
    # Check c is the node c, and qudit q is the node -1 - q.
    graph: nx.Graph[int] = nx.Graph(
        zip(tripped.tolist(), (-1 - qudit[error]).tolist(), strict=True)
    )
    return sorted(
        (sorted(node for node in part if node >= 0), [-1 - node for node in part if node < 0])
        for part in nx.connected_components(graph)
    )
