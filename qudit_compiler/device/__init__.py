"""The validated description of a device. Platforms add their physical fields by subclassing."""
