import io
import itertools
import math
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.artist import Artist
from matplotlib.figure import Figure

import qudit_compiler as qc
from qudit_compiler.device.layout import positions
from qudit_compiler.report.figures import NAMES, draw
from qudit_compiler.report.figures.device import coupler_errors
from qudit_compiler.report.figures.plot import make_figure
from qudit_compiler.report.figures.populations import representative_gates
from qudit_compiler.report.figures.svg import inline_svg
from tests.helpers import device_fields, grid


@pytest.fixture(scope="module")
def report():
    return qc.verify(qc.compile(qc.load_code("bit-flip").cycle(), "transmon-line"), shots=2000)


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def ladder(wires, layers=1):
    builder = qc.CircuitBuilder([2] * wires)
    for _, wire in itertools.product(range(layers), range(wires - 1)):
        builder.add(qc.gates.fourier(2), wire).add(qc.gates.cz(2), wire, wire + 1)
    return builder.build()


def unplaced(circuit, target=None):
    return qc.compile(circuit, target, until="native", optimisation=0)


@pytest.mark.parametrize("name", NAMES)
def test_each_figure_draws_with_its_text_inside_it(report, name):
    figure = report.figure(name)
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    for text in figure.axes[0].texts:
        corners = text.get_window_extent().get_points()
        assert all(figure.bbox.padded(2).contains(*corner) for corner in corners), text


@pytest.mark.parametrize("name", NAMES)
def test_the_page_s_svg_has_the_figure_s_texts_and_paths(report, name):
    axes = report.figure(name).axes[0]
    svg = ElementTree.fromstring(inline_svg(draw(name, report.program, report.data)).markup)
    assert [text.text for text in svg.iterfind("{*}text")] == texts(axes.figure)
    drawn = np.array(" ".join(e.get("points") for e in svg.iterfind("*/*")).split(), float)
    paths = (p for own in sorted(axes.collections, key=Artist.get_zorder) for p in own.get_paths())
    corners = [path.vertices if path.codes is None else path.vertices[:-1] for path in paths]
    assert drawn == pytest.approx(np.concatenate(corners).ravel(), abs=0.006)


def test_figures_that_a_program_cannot_have_are_refused(report):
    native = unplaced(ladder(2))
    with pytest.raises(qc.InputError, match="did you mean 'timeline'"):
        report.figure("timelines")
    with pytest.raises(qc.InputError, match="not been verified"):
        report.program.figure("budget")
    with pytest.raises(qc.InputError, match="no budget"):
        qc.verify(native, noise="gates:0.01", budget=False).figure("budget")
    for name in ("timeline", "populations"):
        with pytest.raises(qc.InputError, match="no pulses"):
            native.figure(name)


def test_the_budget_bars_are_as_long_as_the_shares(report):
    causes = [cause for cause in report.data["budget"]["causes"] if cause["share"] > 0.01]
    figure = report.figure("budget")
    bars = figure.axes[0].collections[0].get_paths()[: len(causes)]
    lengths = np.array([np.ptp(bar.vertices[:, 0]) for bar in bars])
    assert lengths / lengths[0] == pytest.approx([c["share"] / causes[0]["share"] for c in causes])
    assert {cause["cause"] for cause in causes} <= set(texts(figure))


def test_a_coupler_s_error_is_the_mean_over_its_uses():
    gates = [
        {"sites": [1, 0], "uses": 3, "fidelity": 0.99},
        {"sites": [0, 1], "uses": 1, "fidelity": 0.95},
        {"sites": [0], "uses": 9, "fidelity": 0.5},
    ]
    assert coupler_errors(gates) == {(0, 1): pytest.approx(0.02)}


def test_the_device_shows_errors_only_once_they_are_simulated(report):
    for error in coupler_errors(report.data["gates"]).values():
        assert f"{100 * error:#.2g}%" in texts(report.figure("device"))
    assert not any("%" in text for text in texts(report.program.figure("device")))


@pytest.mark.parametrize(
    "graph",
    [
        grid(3, 4),
        nx.relabel_nodes(grid(3, 4), dict(enumerate([5, 2, 7, 1, 0, 11, 3, 9, 4, 10, 8, 6]))),
        nx.restricted_view(grid(3, 3), [], [(0, 1), (4, 5)]),
        nx.path_graph(20),
        nx.path_graph([3, 0, 2, 1]),
        nx.empty_graph(1),
    ],
    ids=["grid", "renumbered", "missing couplers", "long line", "shuffled line", "one site"],
)
def test_a_lattice_is_drawn_as_one(graph):
    at = positions(graph, sorted(graph))
    assert len(set(at.values())) == len(graph)
    assert all(math.dist(at[a], at[b]) == 1 for a, b in graph.edges)
    assert max(x for x, _ in at.values()) < 7


@pytest.mark.parametrize("graph", [nx.star_graph(6), nx.cycle_graph(7), nx.petersen_graph()])
def test_other_graphs_keep_their_sites_apart(graph):
    points = positions(graph, sorted(graph)).values()
    assert min(itertools.starmap(math.dist, itertools.combinations(points, 2))) > 0.7


def test_a_large_device_is_cut_to_the_part_in_use():
    shown = texts(unplaced(ladder(3), device_fields(grid(10, 10))).figure("device"))
    assert len(shown) < 30
    assert any("of the 100 sites are shown" in text for text in shown)


def test_the_circuit_gathers_a_recovery_table_after_its_measurements():
    figure = qc.compile(qc.load_code("trit-flip").correct()).figure("circuit")
    where = [(text.get_text(), text.get_position()[0]) for text in figure.axes[0].texts]
    tables = [x for text, x in where if text == "if ×2"]
    assert len(tables) == 3
    assert min(tables) > max(x for text, x in where if text.startswith("M s"))


def test_a_long_circuit_is_cut_with_a_note():
    figure = unplaced(ladder(25, layers=30)).figure("circuit")
    assert any("operations are shown" in text for text in texts(figure))
    assert len(texts(figure)) < 1500
    assert figure.bbox.width <= 1100


def test_the_timeline_draws_every_play_acquire_and_reset(report):
    steps = [s for s in report.program.export("schedule")["instructions"] if "shift" not in s["op"]]
    figure = report.figure("timeline")
    _bands, _axis, _grid, *ports, _legend = figure.axes[0].collections
    assert sum(len(port.get_paths()) for port in ports) == len(steps)
    assert {"drive", "coupler", "readout"} <= set(texts(figure))


def test_a_long_timeline_is_cut_with_a_note():
    program = qc.compile(ladder(2, layers=1500), "transmon-line", optimisation=0)
    figure = program.figure("timeline")
    assert any(text.startswith("Shown: the first") for text in texts(figure))
    assert sum(len(own.get_paths()) for own in figure.axes[0].collections) < 2100


def test_the_populations_start_with_an_entangler(report):
    entangler, rotation = representative_gates(report.program.schedule)[:2]
    assert (entangler.kind, rotation.kind) == ("cphase", "r")
    assert {"|1,1⟩", "|0⟩", "|1⟩"} <= set(texts(report.program.figure("populations")))


@pytest.mark.parametrize("name", ["device", "circuit"])
def test_names_are_not_read_as_tex(name):
    builder = qc.CircuitBuilder([2, 2], names=[r"$\bad{$", "a\nb"])
    figure = make_figure(name, unplaced(builder.add(qc.gates.cz(2), 0, 1).build()), None)
    figure.savefig(io.BytesIO(), format="png")
    assert {r"$\bad{$", r"a\nb"} <= set(texts(figure))
