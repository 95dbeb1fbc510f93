"""This package is the platform of trapped ions with addressed laser beams (docs/ions.md)."""
