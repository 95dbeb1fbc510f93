"""This package builds rounds of syndrome extraction: the order of their gates, and flags."""
