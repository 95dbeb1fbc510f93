"""This package turns a circuit into a native program, and checks the result.

`synthesis` leaves only local gates and phase tables, `mapping` puts the wires on sites, `lowering`
gives native ops on levels, and `check` compares those with the source.
"""
