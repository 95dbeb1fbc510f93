"""This package reads Stim circuits. Stim parses each instruction, and we keep its line number."""
