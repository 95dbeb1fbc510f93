"""This module builds a decoder for an error model, by its name or by the automatic choice.

The decoders are a lookup table, two that work on a graph (matching and union-find), belief
propagation with ordered statistics (`bposd`), and a pruned trellis. A user may also give a function
that takes the error model and returns a decoder.

A *herald* is a flag of a shot, such as a readout of a leaked level, which makes some faults
likelier. A *part* of a model is a set of detectors that can be decoded by itself, such as the X or
the Z half of a CSS code.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.decoding import lookup
from qudit_compiler.decoding.edges import Decomposition, decompose
from qudit_compiler.decoding.model import Decode, ErrorModel, Heralds
from qudit_compiler.decoding.single_faults import correcting, outweighing_pairs
from qudit_compiler.support.arrays import Array, fingerprints
from qudit_compiler.support.errors import InputError, one_of

DECODERS = ("auto", "lookup", "matching", "union-find", "bposd", "trellis")
# These are names in reports. Only the lookup for a whole model sums over all sets of faults.
_LOOKUP, _LOOKUP_BY_PARTS = "most-likely lookup", "lookup by parts"
_TRELLIS = "pruned trellis"
LOOKUPS = (_LOOKUP, _LOOKUP_BY_PARTS)
# A graph decoder may be tested on single faults. This bounds those faults times the detectors.
_MOST_TESTED_ENTRIES = 2**25
# Below these values of `ErrorModel.span`, `auto` prefers the trellis to a graph and to `bposd`.
_WIDEST_SPAN, _WIDEST_WITHOUT_GRAPH = 64, 256
_USER_DECODER_US = 500  # the time that a user's decoder is assumed to take for a shot
_Parts: TypeAlias = Sequence[tuple[Array, ErrorModel]]  # as `ErrorModel.parts` yields them


class BatchDecoder(NamedTuple):
    """This holds a decoder for batches of shots, with its name and its cost.

    `with_heralds` decodes the shots in which a herald fires, whose flags follow the detectors. If
    `auto` has passed over a `quicker` decoder, that one may serve where accuracy matters less.
    """

    name: str
    decode: Decode
    decode_time_us: float = 0.0  # an estimate of the time that one shot takes
    is_linear: bool = True  # whether that time grows no faster than the number of rounds
    with_heralds: Decode | None = None
    quicker: BatchDecoder | None = None


class Auto(NamedTuple):
    """This is the decoder choice `auto`, with what a run knows about the time that it can spend.

    `can_afford` says whether there is time for the trellis. It may be a function of the error
    model, the quick decoder and the trellis. `allow_lookup` says whether a lookup table may be
    chosen.
    """

    can_afford: bool | Callable[[ErrorModel, BatchDecoder, BatchDecoder], bool]
    allow_lookup: bool = True


ACCURATE, QUICK = Auto(can_afford=True), Auto(can_afford=False)
Choice: TypeAlias = str | Auto | Callable[[ErrorModel], Decode]


def checked_choice(choice: Choice) -> Choice:
    """Return the choice of a decoder, with a name in lower case. Refuse an unknown name."""
    if callable(choice) or isinstance(choice, Auto):
        return choice
    return one_of("decoder", choice, DECODERS)


def make_decoder(
    model: ErrorModel, choice: Choice = "auto", heralds: Heralds | None = None
) -> BatchDecoder:
    """Return the decoder that is asked for. Only `auto` and the trellis use the `heralds`."""
    if callable(choice):
        name = getattr(choice, "__name__", type(choice).__name__)
        return BatchDecoder(f"your own, {name}", _guarded(choice(model), model), _USER_DECODER_US)
    if choice == "matching" and model.dimension != 2:
        raise InputError("the decoder 'matching' is for qubits; for qudits use 'union-find'")
    # No fault that can happen trips a detector, so there is nothing to decode.
    if not any(each.faults()[0][:, : each.seen].any() for each in model.sources if each.seen):
        return BatchDecoder(
            _LOOKUP, lambda syndromes: np.zeros((len(syndromes), model.observables), np.uint8)
        )
    if isinstance(choice, Auto) or choice == "auto":
        return _automatic(model, choice if isinstance(choice, Auto) else ACCURATE, heralds)
    if choice == "trellis":
        return _trellis(model, heralds)
    if choice == "bposd":
        return _by_parts(model, _parts(model), look_up=False)
    if choice == "lookup":
        if decoder := _lookup(model):
            return decoder
        raise InputError(
            f"a lookup for {model.detectors:,} detectors would have more than "
            f"{lookup.LARGEST:,} entries; use another decoder"
        )
    if split := decompose(model):
        return _on_graph(split, choice)
    raise InputError(
        f"the decoder {choice!r} needs a prime dimension, and faults that split into edges "
        "between two detectors; use 'trellis' or 'bposd'"
    )


def is_too_wide(model: ErrorModel) -> bool:
    """Return whether so many detectors are open at once that `auto` keeps to a graph decoder."""
    return model.span >= _WIDEST_SPAN


def _automatic(model: ErrorModel, auto: Auto, heralds: Heralds | None) -> BatchDecoder:
    """Return the decoder that `auto` stands for.

    That is a lookup for the whole model, if one is allowed and fits. If the quick decoder would be
    BP-OSD, it is the trellis whatever that costs, up to a span of `_WIDEST_WITHOUT_GRAPH`.
    Otherwise a model that `is_too_wide` gets the quick decoder. Any other gets the trellis if that
    is affordable, and else the quick decoder. Unless the model is too wide, shots in which a herald
    fires get the trellis in any case.
    """
    quick = _quick(model, auto.allow_lookup)
    # The quick decoder is then BP-OSD, whose time grows faster than the number of rounds.
    if not quick.is_linear and model.span < _WIDEST_WITHOUT_GRAPH:
        return _trellis(model, heralds)
    is_exact = auto.allow_lookup and lookup.fits(model)
    if is_too_wide(model) or ((is_exact or not auto.can_afford) and not heralds):
        return quick
    trellis = _trellis(model, heralds)
    if heralds:
        name = f"{quick.name}, and the {_TRELLIS} where a herald fires"
        time = quick.decode_time_us + min(heralds.rate, 1) * trellis.decode_time_us
        quick = quick._replace(name=name, decode_time_us=time, with_heralds=trellis.with_heralds)
    afford = False if is_exact else auto.can_afford
    is_affordable = afford(model, quick, trellis) if callable(afford) else afford
    return trellis._replace(quicker=quick) if is_affordable else quick


def _quick(model: ErrorModel, allow_lookup: bool) -> BatchDecoder:
    """Return the decoder that `auto` takes in place of the trellis.

    That is a lookup if one is allowed and fits. Otherwise it is a graph decoder if
    `_sound_on_graph` gives one, and else BP-OSD.
    """
    if allow_lookup and (table_decoder := _lookup(model)):
        return table_decoder
    if (split := decompose(model)) and (graph_decoder := _sound_on_graph(split, model)):
        return graph_decoder
    return _by_parts(model, _parts(model), look_up=allow_lookup)


def _lookup(model: ErrorModel) -> BatchDecoder | None:
    """Return a lookup for the whole model, or else one for each part, or None if neither fits."""
    if lookup.fits(model):
        return BatchDecoder(_LOOKUP, lookup.lookup(model))
    parts = _parts(model)
    fits = all(lookup.fits(part) for _, part in parts)
    return _by_parts(model, parts, look_up=True) if fits else None


def _trellis(model: ErrorModel, heralds: Heralds | None) -> BatchDecoder:
    from qudit_compiler.decoding.trellis import Trellis  # it loads Numba

    trellis = Trellis(model, heralds)
    decode = _once_each(trellis)
    name, with_heralds = (f"{_TRELLIS} with heralds", decode) if heralds else (_TRELLIS, None)
    if trellis.overrates_pairs:
        decode = correcting(decode, *outweighing_pairs(model))
    return BatchDecoder(name, decode, trellis.shot_time_us, with_heralds=with_heralds)


def _sound_on_graph(split: Decomposition, model: ErrorModel) -> BatchDecoder | None:
    """Return a graph decoder that can be trusted with single faults, or None.

    The decoder is tested on single faults in two cases where it may fail. If the split into edges
    is not clean (`Decomposition.is_clean`), it may have lost what tells faults apart. At distance
    3, correlations can lower the weights of two edges until they are preferred to the one right
    edge. If the split is clean, a decoder is returned even if none passes the test.
    """
    graph = split.graph
    first = _on_graph(split, "matching" if model.dimension == 2 else "union-find")
    is_short = any(graph.shortest_cycle(root) == 3 for root in (0, graph.boundary))
    if (split.is_clean and not is_short) or _corrects_single_faults(first.decode, model):
        return first
    if graph.d == 2:
        other = _on_graph(split, "union-find")
        if _corrects_single_faults(other.decode, model):
            return other
    return first if split.is_clean else None


def _parts(model: ErrorModel) -> _Parts:
    """Return the parts of the model in which some fault moves an observable."""
    return [(detectors, part) for detectors, part in model.parts() if len(part.moved)]


def _on_graph(split: Decomposition, choice: str) -> BatchDecoder:
    time_us = 2 * float(split.chances.sum())  # 2 microseconds for each fault that is expected
    if choice == "matching":
        from qudit_compiler.decoding.matching import matching

        return BatchDecoder("correlated matching", matching(split), time_us)
    from qudit_compiler.decoding.union_find import union_find

    return BatchDecoder("reweighted union-find", union_find(split), time_us)


def _by_parts(model: ErrorModel, parts: _Parts, *, look_up: bool) -> BatchDecoder:
    """Return a decoder that decodes each part by itself, and adds up their shifts.

    A part gets a lookup if `look_up` is set and one fits, and otherwise BP-OSD.
    """
    name, time_us = _LOOKUP_BY_PARTS, 0.0
    decoders: list[tuple[Array, Decode]] = []
    for detectors, part in parts:
        if (look_up and lookup.fits(part)) or not (part.detectors and part.sources):
            decoders.append((detectors, lookup.lookup(part)))
        else:
            from qudit_compiler.decoding.bposd import bposd

            name = "belief propagation with ordered statistics"
            decode, part_time_us = bposd(part)
            decoders.append((detectors, _once_each(decode)))
            time_us += part_time_us

    def decode_parts(syndromes: Array) -> Array:
        shifts = np.zeros((len(syndromes), model.observables), np.uint8)
        for detectors, decode in decoders:
            shifts = (shifts + decode(syndromes[:, detectors])) % model.dimension
        return shifts

    return BatchDecoder(name, decode_parts, time_us, is_linear=not time_us)


def _corrects_single_faults(decode: Decode, model: ErrorModel) -> bool:
    """Return whether a decoder corrects the single faults whose syndrome no other fault has.

    If there are very many, an evenly spaced sample of them is tested.
    """
    _, tripped, shifted = model.mechanisms()
    hashes = fingerprints(tripped)
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    lone = np.sort(firsts[(counts == 1) & (hashes[firsts] != 0)])
    lone = lone[:: 1 + len(lone) * model.detectors // _MOST_TESTED_ENTRIES]
    return np.array_equal(decode(tripped[lone].toarray()), shifted[lone].toarray())


def _once_each(decode: Decode) -> Decode:
    """Return a decoder that decodes each distinct syndrome of a batch only once."""

    def distinct(syndromes: Array) -> Array:
        _, firsts, which = np.unique(
            fingerprints(syndromes), return_index=True, return_inverse=True
        )
        return decode(syndromes[firsts])[which]

    return distinct


def _guarded(decode: Decode, model: ErrorModel) -> Decode:
    """Wrap a user's decoder, so that a result of the wrong shape or type is refused."""
    if not callable(decode):
        raise InputError("your decoder must take an error model, and return a function of shots")

    def guarded(syndromes: Array) -> Array:
        shifts, shape = np.asarray(decode(np.array(syndromes))), (len(syndromes), model.observables)
        if shifts.shape != shape or shifts.dtype.kind not in "biu":
            raise InputError(
                f"your decoder must give whole numbers of the shape {shape}, with a row for each "
                f"shot, not {shifts.dtype} of the shape {shifts.shape}"
            )
        return np.asarray(shifts % model.dimension, np.uint8)

    return guarded
