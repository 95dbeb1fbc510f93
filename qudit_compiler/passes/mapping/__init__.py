"""This package takes wires to sites: it places them, routes them, and orders commuting gates.

After synthesis every gate on two wires is diagonal, and is called a *table*. Routing moves the
wires so that each table lies on a coupler.
"""
