"""This package twirls integrated pulses into ideal blocks with Pauli noise and leakage.

The engine `frames` and the decoders' error models need noise in that form. `formula` has the
physics, which is the error of one block. `state` has what is remembered from block to block, and
`walk` goes through a program's events and applies the formula wherever a block ends.
"""
