"""A chain of trapped ions with addressed laser beams (docs/ions.md)."""

from qudit_compiler.pulse.ion.target import IonTarget

__all__ = ["IonTarget"]
