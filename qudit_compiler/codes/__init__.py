"""Stabilizer codes: their analysis, their circuits and their decoders."""
