"""These passes remove the leakage of the sites that a routed round does not reset.

A leak stays on its site whatever the gates do, until it decays, the site is reset, or the lab's own
operation removes it.

A *turn* is one copy of a repeated round in the routed circuit, which has one or two of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import networkx as nx

from qudit_compiler.circuit.annotations import encodes_logical_circuit
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import PASSIVE, REMOVAL, Op, is_entangler
from qudit_compiler.circuit.repeat import Sections, renamed, second_turn_key
from qudit_compiler.circuit.tables import cz_power
from qudit_compiler.circuit.tags import RoundStart
from qudit_compiler.device.target import Target
from qudit_compiler.passes.mapping.router import swap_ops, table_then_swap
from qudit_compiler.support.errors import InputError, notice, quote


def with_removal_units(routed: Circuit, target: Target) -> Circuit:
    """End each turn with the lab's leakage removal, on the entangled sites that it does not reset.

    A notice names those that have no such operation. An encoded logical circuit gets the removal
    before each round instead. Any other circuit with no repeated block gets it only once, after its
    last measurement, and not on the sites that end with a readout.
    """
    if encodes_logical_circuit(routed):
        return _before_each_round(routed, target)
    if routed.repeat:
        sections = Sections.of(routed.ops)
        turns = sections.turns
    else:
        end = max((i + 1 for i, op in enumerate(routed.ops) if op.kind == "measure"), default=0)
        turns = [routed.ops[:end]]
    used = _entangled(op for turn in turns for op in turn)
    finished = set[int]() if routed.repeat else _read_last(routed.ops)
    wanted = [sorted(used - _reset(turn) - finished) for turn in turns]
    lacking = {site for sites in wanted for site in sites if not target.removes_leakage(site)}
    if not any(map(target.removes_leakage, used)):
        raise InputError(
            "the leakage removal 'unit' needs rounds on sites that have a leakage_removal_ns; "
            "'swap' needs no new operation"
        )
    _note_unserved(lacking, "have no leakage_removal_ns")
    turns = [
        [*turn, *(Op(REMOVAL, (site,)) for site in sites if site not in lacking)]
        for turn, sites in zip(turns, wanted, strict=True)
    ]
    if not routed.repeat:
        return replace(routed, ops=(*turns[0], *routed.ops[end:]))
    return replace(routed, ops=sections._replace(turns=turns).ops)


def note_rounds_without_removal(routed: Circuit, target: Target) -> None:
    """Give notices of the rounds and sites of a user's circuit that `with_removal_units` missed.

    A measurement outside the repeated block is named if some site is entangled before it, and is
    entangled again or left as an output after it, with no reset or removal in between.
    """
    in_block = routed.repeat.positions if routed.repeat else {}
    second_turn = set(map(second_turn_key, in_block))
    served = {site for site in _entangled(routed.ops) if target.removes_leakage(site)}
    keys: list[str] = []
    exposed: dict[int, int] = {}  # for each site that may have leaked, the number of keys by then
    missed: list[tuple[int, int, int]] = []  # a site, and the range of keys that a leak outlasts
    for op in routed.ops:
        if is_entangler(op):
            for site in served.intersection(op.wires):
                missed.append((site, exposed.get(site, len(keys)), len(keys)))
                exposed[site] = len(keys)
        elif op.kind == REMOVAL or _reset([op]):
            exposed.pop(op.wires[0], None)
        elif op.kind == "measure" and op.key not in in_block and op.key not in second_turn:
            keys.append(op.key)
    missed += [(site, exposed[site], len(keys)) for site in exposed.keys() - _read_last(routed.ops)]
    if sites := sorted({site for site, first, stop in missed if first < stop}):
        numbers = sorted({number for _, first, stop in missed for number in range(first, stop)})
        where = (
            "ends only the rounds of the circuit's repeated block"
            if routed.repeat
            else "runs only after the last measurement, since the circuit repeats no block"
        )
        notice(
            f"the leakage removal 'unit' {where}. So on the sites {quote(sites, 80)}, it does not "
            f"follow the measurements {quote([keys[number] for number in numbers], 80)}"
        )
    if routed.repeat:
        inside = _entangled(op for turn in Sections.of(routed.ops).turns for op in turn)
        outside = served - inside - _reset(routed.ops)
        _note_unserved(outside, "are entangled only outside the repeated block")


def _before_each_round(routed: Circuit, target: Target) -> Circuit:
    """Remove each data qudit's leakage as it enters a round, where the rounds are not all alike."""
    ops, lacking = list[Op](), set[int]()
    for op in routed.ops:
        if isinstance(op.tag, RoundStart) and target.removes_leakage(op.wires[0]):
            ops.append(Op(REMOVAL, op.wires))
        elif isinstance(op.tag, RoundStart):
            lacking.update(op.wires)
        ops.append(op)
    _note_unserved(lacking, "have no leakage_removal_ns")
    return replace(routed, ops=tuple(ops)) if len(ops) > len(routed.ops) else routed


def with_exchanged_roles(routed: Circuit, target: Target) -> Circuit:
    """Let each entangled site be reset at least once in two rounds, with no new operation.

    In the first of the two, a data qudit changes sites with an ancilla just before that is read. So
    the data's site is read and reset, and the data then move back. A data qudit that finds no
    ancilla steps aside in the second round, onto a neighbour in |0>, while its site is reset. A
    notice names the sites for which neither is possible.
    """
    if not routed.repeat:
        notice("the leakage removal 'swap' needs rounds that repeat, so there is none")
        return routed
    sections, d = Sections.of(routed.ops), routed.layout[0].wire.dimension
    if any(each.wire.dimension != d for each in routed.layout):
        raise InputError("the leakage removal 'swap' needs wires of one dimension")
    keys = {key: second_turn_key(key) for key in routed.repeat.records[0]}
    # If the routed circuit has only one turn, the second is a copy of it with keys of its own.
    first, second = [*map(list, sections.turns), renamed(sections.turns[0], keys)][:2]
    graph, used = target.graph_for(d), _entangled([*first, *second])
    data = used - _reset(first) - _reset(second)
    for site, ancilla in _partners(first, graph, data, _reset(second)):
        first = _exchanged(first, site, ancilla, d)
        data = data - {site}
    taken = {site for op in routed.ops for site in op.wires} | {p.start for p in routed.layout}
    resting = {site for site in used if _ends_in_reset(second, site)}
    borrowed = set[int]()
    for site in sorted(data):
        # A site that the circuit never uses is preferred to one that the round has just reset.
        free = sorted(set(graph[site]) - taken) or sorted(resting.intersection(graph[site]))
        if free:
            aside = min(free, key=borrowed.__contains__)
            second += [*_move(site, aside, d), Op("reset", (site,)), *_move(aside, site, d)]
            if aside not in resting:
                second.append(Op("reset", (aside,)))
            data = data - {site}
            borrowed = borrowed | {aside}
    _note_unserved(data, "have no neighbour to change places with")
    wires = tuple(sorted(borrowed.union(sections.wires)))
    return replace(routed, ops=sections._replace(turns=[first, second], wires=wires).ops)


def _entangled(ops: Iterable[Op]) -> set[int]:
    """Return the sites on which some entangler acts."""
    return {site for op in ops if is_entangler(op) for site in op.wires}


def _reset(ops: Iterable[Op]) -> set[int]:
    """Return the sites that are reset with no condition."""
    return {op.wires[0] for op in ops if op.kind == "reset" and not op.when}


def _read_last(ops: Iterable[Op]) -> set[int]:
    """Return the sites whose last op, passive ones aside, is a measurement."""
    last = {site: op.kind for op in ops if op.kind not in PASSIVE for site in op.wires}
    return {site for site, kind in last.items() if kind == "measure"}


def _ends_in_reset(ops: Sequence[Op], site: int) -> bool:
    acting = [op for op in ops if site in op.wires and op.kind not in ("fence", "barrier")]
    return site in _reset(acting[-1:])


def _note_unserved(sites: set[int], reason: str) -> None:
    if sites:
        notice(f"the sites {quote(sorted(sites), 80)} {reason}, so their leakage is not removed")


def _last_entangler(ops: Sequence[Op], site: int) -> int:
    """Return the index of the last entangler on a site, or -1 if it has none."""
    return max((i for i, op in enumerate(ops) if is_entangler(op) and site in op.wires), default=-1)


def _readout(ops: Sequence[Op], site: int) -> list[int]:
    """Return the indices of a site's ops from its last entangler to a reset, if one follows."""
    start = _last_entangler(ops, site) + 1
    later = [i for i in range(start, len(ops)) if ops[i].wires == (site,)]
    resets = [i for i in later if _reset([ops[i]])]
    return [i for i in later if i <= resets[0]] if resets else []


def _partners(
    ops: Sequence[Op], graph: nx.Graph[int], data: set[int], ancillas: set[int]
) -> list[tuple[int, int]]:
    """Return pairs (data site, ancilla) of neighbours, for as many data sites as can have one.

    A pair is preferred if the last entangler of both is the same, since the swap may then be merged
    with that gate.
    """
    pairs: nx.Graph[int] = nx.Graph()
    for ancilla in sorted(ancillas):
        readout = _readout(ops, ancilla)
        if not readout:
            continue
        keys = {ops[i].key for i in readout}
        for site in sorted(data.intersection(graph[ancilla])):
            lasts = _last_entangler(ops, site), _last_entangler(ops, ancilla)
            # The readout may be put off until the data's last gate, but not past a use of it.
            if not any(key in keys for op in ops[: max(lasts) + 1] for key, _ in op.when):
                pairs.add_edge(site, ancilla, weight=2 if lasts[0] == lasts[1] else 1)
    matched = nx.max_weight_matching(pairs, maxcardinality=True)
    return sorted((a, b) if a in data else (b, a) for a, b in matched)


def _exchanged(ops: Sequence[Op], site: int, ancilla: int, d: int) -> list[Op]:
    """Return the ops with the ancilla's last readout and reset on the data's site."""
    lasts = _last_entangler(ops, site), _last_entangler(ops, ancilla)
    readout = _readout(ops, ancilla)
    place, last = max(lasts), ops[max(lasts)]
    if lasts[0] == lasts[1] and last.gate and not last.when and cz_power(last.gate):
        swapping = [op.on(last.wires) for op in table_then_swap(last.gate)]
    else:
        swapping = [last, *(op.on((site, ancilla)) for op in swap_ops(d, onto_zero=False))]
    exchange = [*swapping, *(ops[i].on({ancilla: site}) for i in readout), *_move(ancilla, site, d)]
    before = [op for i, op in enumerate(ops[:place]) if i not in readout]
    return [*before, *exchange, *(ops[i] for i in range(place + 1, len(ops)) if i not in readout)]


def _move(source: int, empty: int, d: int) -> list[Op]:
    """Return ops that move a state onto an `empty` site, which is in |0>."""
    return [op.on((source, empty)) for op in swap_ops(d, onto_zero=True)]
