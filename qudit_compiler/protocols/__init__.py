"""This package has the protocols, each of which builds an experiment as a circuit.

A run is *judged*, or scored as a success or a failure, by the circuit's detectors and observables.
Those may use records of its *noiseless ends*: ops before and after it that are only simulated.
"""
