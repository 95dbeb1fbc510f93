"""A sweep's results: its rows, what is fitted to them, its table and its plot."""
