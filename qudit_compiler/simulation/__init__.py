"""Gate channels, and the engines that compose them into a program's fidelity."""
