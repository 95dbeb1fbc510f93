"""Paulis, Clifford tableaux and linear algebra mod d."""
