"""This module chooses the table of active recovery, once a code's circuit is routed.

Active recovery applies a correction for each syndrome while the circuit runs. The "textbook" table
does not depend on the device. The "likeliest" table is made for the target's noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qudit_compiler.api.expected_faults import expected_faults, uncertainty
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.codes.recovery import RecoveryTable, recovery_tables
from qudit_compiler.device.target import Target
from qudit_compiler.program import Routed
from qudit_compiler.protocols.likeliest import NoTable, likeliest_tables
from qudit_compiler.protocols.recovery import Tables, after_decoding, decoder_of, with_tables
from qudit_compiler.protocols.request import Request
from qudit_compiler.support.errors import InputError, notice


def require_noise(request: Request, target: Target | None) -> None:
    """Refuse to look for the likeliest corrections where nothing says what is likely."""
    if request.corrections == "likeliest" and not (target and target.has_times):
        lack = f"{target.origin} has no noise figures" if target else "there is no target"
        raise InputError(
            f"the corrections 'likeliest' depend on a target's noise, but {lack}; give a target "
            "with lifetimes, or use the corrections 'textbook'"
        )


def for_plain_noise(request: Request) -> Request:
    """Return the request for a program that is to meet other faults than the target's.

    The likeliest table would mislead there, so `auto` becomes the textbook one.
    """
    is_open = request.corrections == "auto" and request.wants_active_recovery
    if is_open and recovery_tables(request.code) is not None:
        return replace(request, corrections="textbook")
    return request


def with_corrections(
    request: Request, textbook: Sequence[RecoveryTable] | None, source: Circuit, routed: Routed
) -> tuple[Circuit, Routed, str | None]:
    """Return both circuits with the table that the request asks for, and that table's name.

    The given circuits hold the `textbook` tables. If there is no active recovery, `textbook` and
    the returned name are None. If the likeliest table cannot be made, a notice says so and the
    textbook one is used.
    """
    if textbook is None:
        return source, routed, None

    def exchanged(tables: Tables, name: str) -> tuple[Circuit, Routed, str] | None:
        found = with_tables(request, source, routed.circuit, textbook, tables)
        return found and (found[0], replace(routed, circuit=found[1]), name)

    if textbook and _wants_likeliest(request) and routed.target.has_times:
        try:
            tables = likeliest_tables(
                request,
                source,
                routed.circuit,
                textbook,
                lambda circuit, *sums: expected_faults(replace(routed, circuit=circuit), *sums),
                uncertainty(routed.target),
            )
            if result := exchanged(tables, "likeliest"):
                return result
            raise NoTable("has no place in what your passes made of the corrections")
        except NoTable as reason:
            notice(f"the table of the likeliest corrections {reason}, so the textbook one is used")
    if request.part == "cycle" and request.rounds > 1:  # the decoder runs during the last readout
        at_end = after_decoding(textbook, *decoder_of(source, request.code.k))
        if result := exchanged(Tables(textbook, at_end), "textbook"):
            return result
    return source, routed, "textbook"


def _wants_likeliest(request: Request) -> bool:
    if request.corrections == "auto":
        return request.part in ("cycle", "memory") and not request.inject
    return request.corrections == "likeliest"
