"""This package rewrites any gate as local gates and as few phase tables as can be found.

A phase table, or just a table, is a diagonal gate on two wires.
"""
