"""This package reads a schedule's instructions into events, and gives those their noise."""
