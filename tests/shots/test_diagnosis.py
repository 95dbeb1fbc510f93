"""The report names a part that is worse than its target, and what no part explains."""

import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.report.decoded import verdict
from tests.shots.chips import memory, surface_code, worse


@pytest.mark.parametrize(
    ("name", "resets"),
    [
        ("bit-flip", "always"),
        pytest.param("bit-flip", "never", marks=pytest.mark.slow),
        pytest.param("trit-flip", "always", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    ("kind", "index", "sites"),
    [
        ("readout", 0, [0]),
        ("readout", 3, [3]),  # an ancilla, which reads 1 only after another fault
        ("idling", 2, [2]),
        ("entanglers", 1, [1, 2]),
        ("entanglers", 3, [3, 4]),  # at the end, where a data error trips one detector
    ],
)
def test_a_part_that_is_five_times_worse_is_named_first(tmp_path, name, resets, kind, index, sites):
    (program := memory(name, resets=resets)).save(tmp_path)
    shots = qc.sample(qc.load_program(tmp_path, target=worse(program.target, kind, index)), 30_000)
    decoded = qc.decode(program, shots)
    first = decoded.data["parts"][0]
    assert (first["sites"], first["kind"]) == (sites, kind)
    assert first["factor"] == pytest.approx(5, rel=0.35)
    # A shorter T1 also ends leaks sooner, which makes the rest look a little better.
    assert decoded.data["noise_factor"] == pytest.approx(1, abs=0.15)
    assert all(set(part["sites"]) <= set(sites) for part in decoded.data["parts"])
    assert not any(pair["unexplained"] for pair in decoded.data["correlations"])
    assert "-".join(map(str, sites)) in decoded.data["verdict"].split("differs most")[1]


def test_a_chip_that_is_worse_all_over_has_no_part_to_blame():
    results = surface_code(p=0.006).compile_sampler(seed=0).sample(50_000)
    data = qc.decode(surface_code(p=0.003), results, decoder="matching").data
    assert data["noise_factor"] == pytest.approx(2, rel=0.08)
    assert data["parts"] == []
    assert not any(pair["unexplained"] for pair in data["correlations"])
    assert "above the prediction" in data["verdict"]


def fan_out(p):
    """Return a circuit in which each fault trips eight detectors, and so 28 pairs."""
    blocks = [
        f"X_ERROR({p[block]}) {8 * block}\n"
        + "".join(f"CX {8 * block} {8 * block + other}\n" for other in range(1, 8))
        for block in range(6)
    ]
    detectors = "".join(f"DETECTOR rec[-{index}]\n" for index in range(1, 49))
    reading = f"M {' '.join(map(str, range(48)))}\n{detectors}OBSERVABLE_INCLUDE(0) rec[-1]"
    return stim.Circuit("".join(blocks) + reading)


def test_faults_that_trip_many_detectors_count_once():
    model = fan_out([0.01] * 6)
    for seed in range(3):
        assert qc.decode(model, model.compile_sampler(seed=seed).sample(4000)).data["parts"] == []
    shots = fan_out([0.01] * 5 + [0.05]).compile_sampler(seed=0).sample(4000)
    (part,) = qc.decode(model, shots).data["parts"]
    assert part["sites"] == [40]
    # There are 200 faults in place of 40, against about 40 in each of the other five blocks.
    assert 5 < part["significance"] < 160 / 200**0.5 * 1.3


def repetition_code(extra=""):
    return stim.Circuit(f"""
        MPAD 0 0 0
        REPEAT 6 {{
            X_ERROR(0.03) 0 2 4 6
            CX 0 1 2 3 4 5 2 1 4 3 6 5
            {extra}
            MR(0.02) 1 3 5
            DETECTOR rec[-3] rec[-6]
            DETECTOR rec[-2] rec[-5]
            DETECTOR rec[-1] rec[-4]
        }}
        M 0 2 4 6
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)


@pytest.mark.filterwarnings("ignore:.*fixed without noise")
def test_pair_correlations_are_the_rates_of_their_faults_and_crosstalk_is_marked(tmp_path):
    results = repetition_code("E(0.01) X1 X5").compile_sampler(seed=0).sample(400_000)
    decoded = qc.decode(repetition_code(), results, decoder="matching")
    sites = [check["site"] for check in decoded.data["checks"]]
    pairs = {
        (*(sites[check] for check in pair["checks"]), pair["rounds_apart"]): pair
        for pair in decoded.data["correlations"]
    }
    for key, rate in (((1, 3, 0), 0.03), ((3, 3, 1), 0.02)):
        assert [pairs[key]["measured"], pairs[key]["predicted"]] == pytest.approx(
            [rate] * 2, rel=0.08
        )
    marked = {key for key, pair in pairs.items() if pair["unexplained"]}
    assert marked == {(1, 5, 0), (1, 5, 1), (5, 1, 1)}
    assert pairs[1, 5, 1]["measured"] == pytest.approx(0.01, rel=0.1)
    assert "1 and 5" in str(decoded)
    assert "no headings" not in decoded.data["verdict"]
    assert "no headings, so check the order" in verdict(decoded.data | {"assumed_order": ["m0"]})
    decoded.save(tmp_path)
    assert "cannot explain 3 of them" in (tmp_path / "report.html").read_text("utf-8")


def test_a_name_stays_text_on_the_page():
    builder = qc.CircuitBuilder([2, 2]).measure(0, "a").measure(1, "b").detector({"a": 1, "b": 1})
    circuit = builder.observable({"a": 1}).build("<script>x</script>")
    page = qc.decode(circuit, np.zeros((5, 2)), noise="gates:0.01")._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
