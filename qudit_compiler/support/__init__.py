"""This package has errors, limits, text decoding, safe storage and workers, but no physics."""
