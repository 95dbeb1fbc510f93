"""This package estimates a routed circuit's logical error, fast enough to choose among many."""
