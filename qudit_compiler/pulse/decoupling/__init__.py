"""This package adds dynamical decoupling to a program that has been timed.

`waits` finds where sites idle, `echoes` chooses the pulses for each wait, and `insertion` puts them
into the program.
"""
