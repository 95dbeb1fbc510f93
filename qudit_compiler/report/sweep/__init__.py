"""This package holds a sweep's results: its rows, the fits to them, its table and its plot."""
