"""This module says how requests, circuits and targets are shown in a notebook.

The HTML module is imported on first use, since a script never needs its templates.
"""

from __future__ import annotations

from contextlib import suppress

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.repeat import unrolled
from qudit_compiler.device.target import Target
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Request
from qudit_compiler.protocols.states import with_requested_state
from qudit_compiler.support.display import as_html
from qudit_compiler.support.errors import InputError, held_notices

# A code with more qudits is not drawn, since it takes seconds to expand and fills pages.
MOST_DRAWN_QUDITS = 16


@as_html.register
def _circuit_html(circuit: Circuit) -> str:
    from qudit_compiler.report.html import circuit_fragment

    return circuit_fragment(circuit, circuit.name)


@as_html.register
def _request_html(request: Request) -> str | None:
    """Draw the circuit as it is with all pairs coupled. A target may get another."""
    from qudit_compiler.report.html import circuit_fragment

    if request.subject.n <= MOST_DRAWN_QUDITS:
        with held_notices(), suppress(InputError):
            circuit = with_requested_state(expand(request).variants[0], request)
            note = "This is drawn for no device. On a target, the compiler may choose another form."
            return circuit_fragment(unrolled(circuit), " ".join(request.arguments()), note)
    return None


@as_html.register
def _target_html(target: Target) -> str:
    from qudit_compiler.report.html import target_fragment

    return target_fragment(target)
