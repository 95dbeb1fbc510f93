"""This package takes a lab's shots to detection events, decodes them, and compares them."""
