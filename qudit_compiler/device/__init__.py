"""This package describes a device. Platforms add their physical fields by subclassing."""
