"""The searches follow the program's size, and still find a large chip's best part."""

import pytest

import qudit_compiler as qc
from qudit_compiler.codes import encoders
from qudit_compiler.codes.extraction import rounds
from qudit_compiler.passes.mapping import routing
from tests.helpers import device_fields, grid

SIDE = 20


def chip(good=(), levels=2):
    fields = device_fields(grid(SIDE, SIDE), levels)
    for coupler in fields["coupler"]:
        coupler["error"] = 0.002 if set(coupler["sites"]) <= set(good) else 0.01
    return qc.load_target(fields)


def square(row, column, side):
    return {SIDE * (row + i) + column + j for i in range(side) for j in range(side)}


def all_pairs(dimensions):
    builder = qc.CircuitBuilder(dimensions)
    for a, b in ((0, 1), (1, 2), (0, 2)):
        builder.add(
            qc.gates.diagonal([[0] * dimensions[b]] * (dimensions[a] - 1) + [range(dimensions[b])]),
            a,
            b,
        )
    return builder.build()


@pytest.fixture
def searched(monkeypatch):
    """Collect the number of sites in each search for a placement."""
    sizes, layouts = [], routing.layouts

    def counted(coupling_map, *arguments):
        sizes.append(len(coupling_map.sites))
        return layouts(coupling_map, *arguments)

    monkeypatch.setattr(routing, "layouts", counted)
    return sizes


@pytest.mark.parametrize("corner", [(16, 16), (9, 3)])
@pytest.mark.parametrize(
    "make", [lambda: qc.load_code("bit-flip").memory(), lambda: all_pairs([2, 2, 2])]
)
def test_a_program_lands_in_the_good_part_of_a_large_chip(searched, make, corner):
    good = square(*corner, 4)
    program = qc.compile(make(), chip(good), until="native", optimisation=1)
    assert set(program.native.levels) <= good
    assert max(searched) <= 64


def test_a_wide_wire_finds_the_few_sites_with_its_levels(searched):
    levels = [3 if site in (333, 334) else 2 for site in range(SIDE**2)]
    program = qc.compile(all_pairs([3, 2, 2]), chip(levels=levels), until="native", optimisation=1)
    assert program.native.wires[0].start.site in (333, 334)
    assert max(searched) <= 64


def test_encoders_and_chains_are_sought_in_a_region(monkeypatch):
    sizes = []

    def searched_in(code, graph, *_):
        sizes.append(len(graph or ()))
        return []

    monkeypatch.setattr(encoders, "_searched", searched_in)
    monkeypatch.setattr(rounds, "find_chains", searched_in)
    code, target = qc.load_code("steane")._code, chip()
    encoders.find_encoders(code, target.graph)
    plans = rounds.lay_out(code, target, count=6, flags=True, ancillas=None, is_alone=True, seed=0)
    with pytest.warns(qc.Notice, match="found no room"):
        next(plans)
    assert sizes == [0, 64, 76]  # the chains get four sites for each of 19 wires
