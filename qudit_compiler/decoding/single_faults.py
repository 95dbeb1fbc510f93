"""This module lets a table of single faults answer the shots that one of them explains."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qudit_compiler.decoding.model import Decode, ErrorModel
from qudit_compiler.support.arrays import Array, fingerprints


def correcting(decode: Decode, tripped: sparse.csr_array, shifted: sparse.csr_array) -> Decode:
    """Return a decoder that corrects each of these faults if it comes alone.

    Of several faults that trip the same detectors, the first is taken.
    """
    known, firsts = np.unique(fingerprints(tripped), return_index=True)
    # A hash of 0 is the empty syndrome, which never gets a correction.
    shifts = shifted[firsts].toarray() * (known != 0)[:, None]

    def decode_with_table(syndromes: Array) -> Array:
        hashes = fingerprints(syndromes)
        places = known.searchsorted(hashes) % len(known)
        return np.where((known[places] == hashes)[:, None], shifts[places], decode(syndromes))

    return decode_with_table if len(known) else decode


def outweighing_pairs(model: ErrorModel) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the effects of faults that are likelier than all pairs with the same syndrome.

    The likeliest comes first. A fault is returned only if the following bound shows it.

    Take any detector that the fault trips. One fault of such a pair must trip it too, and that
    fixes the syndrome of the other. So the pairs together have at most that detector's chance to
    fire, times the chance of the likeliest fault.
    """
    chances, tripped, shifted = model.mechanisms()
    detected = np.flatnonzero(np.diff(tripped.indptr))
    firing = chances @ tripped.astype(bool)
    least_firing = np.minimum.reduceat(firing[tripped.indices], tripped.indptr[detected])
    chosen = detected[chances[detected] > least_firing * chances.max()]
    chosen = chosen[np.argsort(-chances[chosen], kind="stable")]
    return tripped[chosen], shifted[chosen]
