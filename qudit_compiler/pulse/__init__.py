"""Hamiltonians, solvers, calibration and scheduling, with each platform in a subpackage."""
