"""This package scores a simulation: its success, fidelity, error budget and gate errors."""
