"""Wires of any dimension, gates, measurement and conditions; the native ops."""
