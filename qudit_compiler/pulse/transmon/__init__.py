"""This package is the platform of transmons, which docs/transmons.md describes.

It has flux-tunable transmons with tunable couplers, and chips that are known only by measured
gates. The subpackage `fixed` has those with fixed frequencies and couplings.
"""
