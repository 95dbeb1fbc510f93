"""Flux-tunable transmons with tunable couplers (docs/transmons.md)."""

from qudit_compiler.pulse.transmon.target import TransmonTarget

__all__ = ["TransmonTarget"]
