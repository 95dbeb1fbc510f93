"""Synthesis, placement, routing, lowering to Givens rotations, and clean-up."""
