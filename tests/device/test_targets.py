import json
import tomllib

import networkx as nx
import pytest

import qudit_compiler as qc
from qudit_compiler.device.embedding import embeddings
from qudit_compiler.formats.starters import starter_target, target_schema
from qudit_compiler.formats.targets import built_in_targets, target_text
from qudit_compiler.pulse.registry import PLATFORMS, lacking_for_pulses
from tests.helpers import PAIR, device, device_fields, entanglers, grid, ions, one_gate


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5.72", "5.72e9", r"site\[1\].frequency_ghz: .* The unit is GHz"),
        ("[50, 32]", "[50e-6, 32e-6]", r"every_site.t1_us\[0\]: .* microseconds"),
        ("5.72", "nan", "finite"),
        ("5.72", "inf", "finite"),
        ("5.72", '"5.72"', "valid number"),
        ("-0.255", "0.255", "anharmonicity_ghz"),
        (
            "readout_ns",
            "readuot_ns",
            "every_site: unknown key 'readuot_ns'; did you mean 'readout_ns'",
        ),
        ("[every_site]", "[every_sites]", "did you mean 'every_site'"),
        ("levels = 3", "levels = 3\ndt_ns = 1", "'dt_ns' belongs above all tables"),
        ("format = 1", "format = 1\nreadout_ns = 1", "as every_site.readout_ns"),
        ("[50, 32]", "[]", "length must be at least 1, not 0"),
        ("idle_zz_khz", "zz", r"coupler\[0\]: unknown key 'zz'"),
        ('"transmon"', '"transmons"', "did you mean 'transmon'"),
        ('entangler = "cphase"', "", "'entangler' is missing"),
        ("format = 1", "format = 2", "newer"),
        ("01 = 55", "01 = 150", "t2_us.01 = 150 is longer than relaxation allows.*100"),
        ("02 = 35", "02 = 5", "no physical channel"),
        ("01 = 55, ", "", "needs the keys 01, 02, 12"),
        ("0.98,", "0.9,", "row 0 of readout adds up to 0.92"),
        ("[0, 1]", "[0, 2]", "two different numbers of 0..1"),
        ("[[coupler]]", "[[site]]\n[[coupler]]", r"disconnected.*\[2\]"),
        ("levels = 3", "levels = 3\ntransitions = [[0, 1]]", r"not connected.*\[2\]"),
    ],
)
def test_errors_name_the_file_the_field_and_the_cause(tmp_path, old, new, cause):
    (tmp_path / "t.toml").write_text(PAIR.read_text().replace(old, new, 1))
    with pytest.raises(qc.InputError, match=rf"t\.toml: .*{cause}"):
        qc.load_target(tmp_path / "t.toml")


def test_a_shared_value_that_no_site_takes_is_pointed_out(tmp_path):
    (tmp_path / "t.toml").write_text(
        PAIR.read_text().replace("levels = 3", "levels = 3\nfrequency_ghz = 5")
    )
    with pytest.warns(qc.Notice, match="every_site.frequency_ghz has no effect"):
        qc.load_target(tmp_path / "t.toml")
    changed = qc.load_target(PAIR, changes={"every_site": {"readout_ns": 200}})
    assert [site["readout_ns"] for site in changed.fields()["site"]] == [200, 200]


def test_ion_errors():
    with pytest.raises(qc.InputError, match=r"not stable: 12 ions .* zigzag"):
        qc.load_target("ion-chain", changes={"trap_mhz.2": 0.7})
    with pytest.raises(qc.InputError, match="not connected"):
        qc.load_target("ion-chain", changes={"every_site.transitions": [[0, 1], [0, 2]]})
    with pytest.raises(qc.InputError, match="needs more power than the target has"):
        qc.compile(one_gate(qc.gates.cz(3)), ions(2, wavelength_nm=20_000, max_entangler_us=100))


def test_too_few_sites_or_levels():
    with pytest.raises(qc.InputError, match=r"too few sites: the program needs 6.* has 5"):
        qc.compile(qc.load_code("five-qutrit").cycle(), qc.load_target("transmon-line"))
    with pytest.raises(qc.InputError, match=r"too few levels: .* 5 levels"):
        qc.compile(qc.load_code("five-qudit:d=5").encode(), qc.load_target("transmon-grid"))


def test_geometry_is_enough_until_native_and_no_further():
    target, circuit = device(nx.path_graph(2)), one_gate(qc.gates.csum(3))
    assert entanglers(circuit, target) == 1
    with pytest.raises(qc.InputError, match="has no dt_ns, which pulses need"):
        qc.compile(circuit, target)


@pytest.mark.parametrize("name", built_in_targets())
def test_built_in_targets_are_whole_and_survive_writing(name):
    target = qc.load_target(name)
    assert lacking_for_pulses(target) is None
    assert qc.load_target(tomllib.loads(target_text(target))).fields() == target.fields()


@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_starter_target_works_explains_every_field_and_fits_the_schema(platform):
    jsonschema = pytest.importorskip("jsonschema")
    text, schema = starter_target(platform), json.loads(json.dumps(target_schema()))
    target = qc.load_target(tomllib.loads(text))
    assert lacking_for_pulses(target) is None
    for table in (target, target.sites[0]):
        for name, field in type(table).model_fields.items():
            assert name in ("sites", "couplers") or field.description in text
    jsonschema.validate(tomllib.loads(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(text.replace("levels =", "level =")), schema)


def test_embeddings_are_those_of_networkx():
    pattern = nx.path_graph(4)
    matcher = nx.isomorphism.GraphMatcher(grid(2, 3), pattern)
    expected = {
        frozenset((w, s) for s, w in m.items()) for m in matcher.subgraph_monomorphisms_iter()
    }
    assert {frozenset(m.items()) for m in embeddings(pattern.edges, grid(2, 3))} == expected


@pytest.mark.qiskit
def test_qiskit_gives_the_graph_and_the_errors():
    from qiskit.circuit.library import CZGate
    from qiskit.transpiler import CouplingMap, InstructionProperties, Target

    assert nx.is_isomorphic(qc.load_target(CouplingMap.from_grid(2, 3)).graph, grid(2, 3))
    backend, errors = Target(num_qubits=4), {(0, 1): 0.05, (2, 1): 0.001, (2, 3): 0.04}
    backend.add_instruction(
        CZGate(), {k: InstructionProperties(error=v) for k, v in errors.items()}
    )
    ops = qc.compile(one_gate(qc.gates.cz(2)), backend, until="native").export("native")["ops"]
    assert [op["sites"] for op in ops if op["op"] == "cphase"] == [[1, 2]]


class Graph:
    def get_edges(self):
        return [(0, 1)]


@pytest.mark.parametrize("source", [7, None, [0, 1], Graph(), Graph])
def test_an_unknown_object_is_told_what_a_target_can_be(source):
    with pytest.raises(qc.InputError, match="a name, a file, a table, or a Qiskit Target"):
        qc.load_target(source)


@pytest.mark.parametrize(
    ("t1", "t2", "wanted", "words"),
    [
        ([50], {"01": 120}, {"01": 100}, "120 to 100"),
        # With no dephasing of 12, the levels 01 and 02 must dephase alike, as these do.
        (
            [50, 35],
            {"01": 50, "12": 57, "02": 1 / (1 / 70 + 0.01)},
            {"12": 2 / (0.02 + 1 / 35)},
            "57 to",
        ),
        # Q4 of Goss et al., Nat. Commun. 13, 7481 (2022), which measured 62.
        ([78, 47], {"01": 138, "12": 45}, {"02": 60.1}, "t2_us.02 is not given"),
    ],
)
def test_measured_coherence_times_are_made_possible(t1, t2, wanted, words):
    fields = device_fields(nx.path_graph(2), len(t1) + 1) | {
        "every_site": {"t1_us": t1, "t2_us": t2}
    }
    with pytest.warns(qc.Notice, match=words):
        target = qc.load_target(fields)
    assert target.fields()["site"][1]["t2_us"] == pytest.approx(t2 | wanted, rel=2e-3)
    assert qc.load_target(target.fields()).fields() == target.fields()  # and with no notice
