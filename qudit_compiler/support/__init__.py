"""Errors, limits, text decoding, safe storage and worker processes: no physics."""
