"""This package has the protocols, each of which builds an experiment as a circuit.

The circuit's detectors, observables and noiseless ends say how its runs are judged.
"""
