"""This package holds the circuits and native programs that the compiler's stages pass on.

A circuit has wires of any dimension, gates, measurements and conditions on their outcomes. A native
program has the ops that a device runs. Both carry detectors and observables.
"""
