"""This package decodes a lab's shots, and compares their detection events with a model's."""
