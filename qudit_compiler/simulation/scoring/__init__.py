"""This package gives the figures of a simulation: success, fidelity, budget and gates."""
