"""This package is the self-check: each compilation compares its native program with its source."""
