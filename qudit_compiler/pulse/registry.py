"""This module lists the platforms, and finds the one for a target.

A new platform is a subpackage and a line in `PLATFORMS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qudit_compiler.device.target import Target
from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.pulse.platform import Platform, PulsedTarget
from qudit_compiler.pulse.transmon.platform import Transmons
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.pulse.transmon.timed import TimedTransmons
from qudit_compiler.support.errors import InputError


def _transmons(target: TransmonTarget) -> Platform:
    """Return the kind of transmons that the fields describe: timed, tunable or fixed."""
    if target.is_timed:
        return TimedTransmons(target)
    if not any(coupler.coupling_ghz for coupler in target.couplers):
        return Transmons(target)
    from qudit_compiler.pulse.transmon.fixed.platform import FixedTransmons

    return FixedTransmons(target)


def _ions(target: IonTarget) -> Platform:
    from qudit_compiler.pulse.ion.platform import Ions

    return Ions(target)


# The fields of each platform's targets, and its physics, which is loaded when it is needed.
PLATFORMS: dict[str, tuple[type[PulsedTarget], Callable[[Any], Platform]]] = {
    "transmon": (TransmonTarget, _transmons),
    "ion": (IonTarget, _ions),
}


def platform_of(target: Target) -> Platform:
    """Return the physics of a target, or raise if it has no physical model."""
    if not isinstance(target, PulsedTarget):
        raise InputError(f"the target {target.name!r} has no physical model, so it has no pulses")
    return PLATFORMS[target.platform][1](target)


def lacking_for_pulses(target: Target) -> str | None:
    """Return why a target can have no schedule, such as the first missing field, or None."""
    try:
        platform_of(target).check()
    except InputError as error:
        return str(error)
    return None
