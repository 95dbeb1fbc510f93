"""Syndrome extraction: the order of the gates, their flags, and the rounds that they make."""
