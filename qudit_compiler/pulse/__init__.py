"""This package turns a native program into a schedule of pulses, and integrates those pulses.

It has the Hamiltonians, the solvers, calibration and scheduling. What is special to a platform is
in the subpackages `transmon` and `ion`.
"""
