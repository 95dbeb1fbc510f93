"""This package reads OpenQASM 2, OpenQASM 3 and DITQASM, the qudit format of MQT Qudits.

The three dialects share one grammar, and each has its library of gates. `program` is the entry
point: `parser` turns the text into `statements`, and `interpreter` runs those. It adds their
operations to a `Draft`, which is the circuit while it is being read.
"""
