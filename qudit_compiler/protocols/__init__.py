"""Experiments as circuits: each protocol returns one that says how it is to be judged."""
