"""OpenQASM 2, OpenQASM 3 and DITQASM: one grammar, and a library of gates for each."""
