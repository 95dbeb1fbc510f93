"""This package reads users' codes, circuits, targets and shots, and writes compiled programs.

The modules here read and write the output folder and target files. `codes`, `circuits`, `vendors`
and `shots` read what other tools have written, and `exports` writes for other tools.
"""
