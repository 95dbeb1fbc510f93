"""This package has Pauli operators, Clifford tableaux and linear algebra mod d."""
