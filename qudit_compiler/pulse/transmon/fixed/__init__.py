"""This package has transmons with fixed frequencies, and a coupling that is always on."""
