"""What each vendor's reader takes from its files. The samples are our own, in their formats."""

import copy
import csv
import io
import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

import qudit_compiler as qc
from qudit_compiler.formats.vendors import import_target
from qudit_compiler.support.errors import held_notices
from tests.formats.test_vendors import (
    CALIBRATION,
    CONF,
    METRICS,
    NATIVES,
    PARAMETERS,
    PROPS,
    QUBIT,
    SPECIFICATION,
    TRANSMON,
    gate,
    metric,
    values,
)


@pytest.fixture
def saved(tmp_path):
    """Import documents from files."""

    def run(*documents, encoding="utf-8", **options):
        files = [tmp_path / f"{index}.txt" for index in range(len(documents))]
        for file, document in zip(files, documents, strict=True):
            text = document if isinstance(document, str) else json.dumps(document)
            file.write_bytes(text.encode(encoding, "replace"))
        with held_notices():
            return import_target(files, **options)

    return run


def has(lines, text):
    return any(text in line for line in lines)


# IBM's table

HERON = [
    "Qubit|T1 (µs)|T2 (us)|Readout assignment error |Prob meas0 prep1 |Prob meas1 prep0 "
    "|Readout length (ns)|Single-qubit gate length (ns)|√x (sx) error |Pauli-X error "
    "|CZ error |Gate length (ns)|RZZ error |Operational",
    "0|100.5|80|0.02|0.03|0.01|1,560|32|0.0002|0.0002|1:0.008|1:68|1:0.001|Yes",
    "1|120|90|0.02|0.03|0.01|1560|32|0.0004|0.0004|0:0.008;2:0.004|0:68;2:88|0:0.001|true",
    "2|130|70|0.02|0.03|0.01|1560|32|0.0002|0.0002|1:0.004;3:1|1:88;3:68||TRUE",
    "3|||0.02|0.03|0.01|1560|32|0.0002|0.0002|2:1|2:68||FALSE",
]


def table(lines=HERON, change=lambda rows: rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(change([line.split("|") for line in lines]))
    return file.getvalue()


def test_ibms_table_gives_what_its_properties_give(saved):
    instructions = [gate("cz", [0, 1], 0.008, 68), gate("cz", [1, 2], 0.004, 88)]
    instructions += [gate("cz", [2, 3], 1, 68)]
    for name in ("sx", "x"):
        instructions += [gate(name, [k], 4e-4 if k == 1 else 2e-4, 32) for k in range(4)]
    readout = {"prob_meas0_prep1": 0.03, "prob_meas1_prep0": 0.01, "readout_length": 1560}
    qubits = [values(T1=t1, T2=t2, **readout) for t1, t2 in ((100.5, 80), (120, 90), (130, 70))]
    props = {"qubits": [*qubits, values(operational=0, **readout)], "gates": instructions}
    ours, theirs = saved(table()), saved(props)
    assert ours.target.sites == theirs.target.sites
    assert ours.target.couplers == theirs.target.couplers
    assert ours.broken == ["not operational: sites 3", "no gate that works: couplers 2-3"]


def with_decimal_commas(rows):
    return [[cell.translate(str.maketrans(".,", ",.")) for cell in row] for row in rows]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(), "utf-8-sig"),
        (table(), "cp1252"),
        (table(), "ascii"),
        (table().encode().decode("cp1252"), "utf-8"),
        (table(delimiter="\t"), "utf-16"),
        (table(quoting=csv.QUOTE_ALL, lineterminator="\r"), "utf-8"),
        ("sep=;\n" + table(change=with_decimal_commas, delimiter=";") + ";;;\n\n", "utf-8"),
        (table(change=with_decimal_commas), "utf-8"),
        (table(change=lambda rows: [row[::-1] for row in (rows[0], *rows[:0:-1])]), "utf-8"),
    ],
    ids=range(9),
)
def test_a_table_that_was_saved_again_gives_the_same_file(saved, text, encoding):
    assert saved(text, encoding=encoding).text == saved(table()).text


@pytest.mark.parametrize(
    "lines",
    [
        [
            "Qubit|T1 (µs)|Frequency (GHz)|Readout error|Single-qubit U2 error rate"
            "|CNOT error rate",
            "Q0|50|5.1|2e-2|6e-4|cx0_1: 1.2e-2",
            "Q1|60|5.0|2e-2|6e-4|cx1_0: 1.2e-2, cx1_2: 8e-3",
            "Q2|70|5.2|2e-2|6e-4|cx2_1: 8e-3",
        ],
        [
            "Qubit|T1 [ms]|Frequency (MHz)|Readout assignment error|√x (sx) error|ECR error ",
            "|0.05|5100|2%|6e-4|",
            "1|0.06|5000|2%|6e-4|1_0:0.012; 1_2:0.008",
            "2|0.07|5200|2%|6e-4|",
        ],
    ],
)
def test_older_tables_are_read(saved, lines):
    target = saved(table(lines)).target
    assert [coupler.entangler_error for coupler in target.couplers] == [0.015, 0.01]
    site = target.sites[0]
    assert (site.t1_us, site.frequency_ghz, site.rotation_error) == ((50,), 5.1, 9e-4)
    assert site.readout == ((0.98, 0.02), (0.02, 0.98))


def test_pairs_keep_their_decimal_points_in_a_table_with_decimal_commas(saved):
    lines = ["Qubit|T1|Readout error (%)|CZ error|Gate time", "0|99,125|0,5|0_1:0.008|0_1:71.111"]
    target = saved(table([*lines, "1|1.100|2%||"], delimiter=";")).target
    assert target.couplers[0].entangler_ns == 71.111
    assert [site.t1_us for site in target.sites] == [(99.125,), (1100,)]
    assert [site.readout[0][1] for site in target.sites] == [0.005, 0.02]


def test_a_comment_in_a_target_file_is_not_taken_for_headings(saved, tmp_path):
    (tmp_path / "lab.txt").write_text("# qubit, T1, T2\n" + saved(table()).text, "utf-8")
    assert qc.load_target(tmp_path / "lab.txt").name == "ibm"


def test_a_pair_that_a_spreadsheet_took_for_a_time_is_named_and_not_used(saved):
    result = saved(table().replace("1:0.008,1:68", "01:00.0,2:08"))
    assert result.target.couplers == saved(table()).target.couplers
    assert has(result.cautions, "'CZ error' of qubit 0 counts as missing: '01:00.0'")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n2,", "\n1,", "line 4: qubit 1 has a row already"),
        ("\n2,", "\nmean,", "line 4: the qubit must be a whole number"),
        ("TRUE", "perhaps", "line 4: Operational must be true or false"),
        ("100.5", "100,5", "line 2: its cells do not fit"),
        ("Yes", '"Yes', "line 2: not a readable table"),
        ("T2 (us)", "T1 (us)", "two columns"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(saved, old, new, cause):
    with pytest.raises(qc.InputError, match=cause):
        saved(table().replace(old, new))


# IBM's instructions for the middle of a circuit


def test_measure_2_and_reset_2_are_used_where_they_work(saved):
    more = [gate("reset", [k], None, 732) for k in range(13)]
    more += [gate("measure_2", [0], 0.01, 300), gate("measure_2", [1], 1, 300)]
    more += [gate("reset_2", [1], 1, 332)]
    result = saved(PROPS | {"gates": [*PROPS["gates"], *more, gate("reset_2", [0], 0.002, 332)]})
    first, second = result.target.sites[:2]
    assert (first.readout_ns, first.reset_ns, first.reset_error) == (300, 332, 0.002)
    assert first.readout == ((0.995, 0.005), (0.015, 0.985))
    assert (second.readout_ns, second.reset_ns, second.readout[1][0]) == (700, 732, 0.03)
    assert has(result.notes, "`measure_2`")
    assert has(result.notes, "`reset` are kept on qubits 1, 2")


def test_a_table_has_the_error_of_measure_2_but_not_its_length(saved):
    result = saved(table([HERON[0] + "|MEASURE_2 error", *(row + "|0.01" for row in HERON[1:])]))
    assert result.target.sites[0].readout[1][0] == 0.015
    assert has(result.assumed, "the length of `measure_2` is not given")


def test_a_qiskit_target_has_measure_2_and_an_iswap_is_no_cz():
    qiskit = pytest.importorskip("qiskit")
    figures, target = (
        qiskit.transpiler.InstructionProperties,
        qiskit.transpiler.Target(num_qubits=2),
    )
    target.qubit_properties = [qiskit.providers.QubitProperties(t1=1e-4, t2=1e-4)] * 2
    for instruction, length, error in (
        (qiskit.circuit.library.SXGate(), 30e-9, 2e-4),
        (qiskit.circuit.Measure(), 2e-6, 0.01),
        (qiskit.circuit.Instruction("measure_2", 1, 1, []), 1e-6, 0.02),
    ):
        target.add_instruction(instruction, {(k,): figures(length, error) for k in (0, 1)})
    target.add_instruction(qiskit.circuit.library.iSwapGate(), {(0, 1): figures(50e-9, 0.008)})
    with pytest.warns(qc.Notice, match="is iswap, and no CZ"):
        ours = qc.load_target(target)
    assert (ours.sites[0].readout_ns, ours.sites[0].readout[0][1]) == (1000, 0.02)
    assert (ours.couplers[0].entangler_ns, ours.couplers[0].entangler_error) == (130, 0.0206)


def test_bostons_files_agree_with_what_ibm_lists():
    provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    folder = Path(provider.__file__).parent / "backends" / "boston"
    if not folder.exists():
        pytest.skip("this release has no Boston")
    props = json.loads((folder / "props_boston.json").read_text("utf-8"))
    listed = {
        (entry["gate"], parameter["name"]): parameter["value"]
        for entry in props["gates"]
        for parameter in entry["parameters"]
        if entry["qubits"] == [7]
    }
    site = import_target([props]).target.sites[7]
    assert site.readout_ns == listed["measure_2", "gate_length"] < listed["measure", "gate_length"]
    assert site.reset_ns == listed["reset_2", "gate_length"]
    mean_error = (site.readout[0][1] + site.readout[1][0]) / 2
    assert mean_error == pytest.approx(listed["measure_2", "gate_error"], rel=1e-5)


# Google


def test_googles_incoherent_error_gives_t2(saved):
    # cirq-google's model: the error is t / (3 T1) + t / (3 Tphi), here with Tphi = 40 us.
    errors = {"9_1": 0.025 / 180 + 0.025 / 120, "10_1": 1e-5}
    more = [metric("single_qubit_rb_incoherent_error_per_gate", [q], e) for q, e in errors.items()]
    result = saved({"metrics": METRICS["metrics"]["metrics"] + more}, SPECIFICATION)
    assert [site.t2_us["01"] for site in result.target.sites] == [1 / (1 / 120 + 1 / 40), 120]
    assert has(result.assumed, "t2_us = 2 t1_us on sites 1 (qubit 10_1)")


def test_two_of_googles_sycamore_gates_make_a_cz(saved):
    calibration = json.dumps(METRICS).replace("_cz_", "_sycamore_")
    result = saved(calibration, SPECIFICATION.replace(" cz ", " syc "))
    (coupler,) = result.target.couplers
    assert (coupler.entangler_ns, coupler.entangler_error) == (2 * 42 + 25, 0.007)
    assert has(result.cautions, "is sycamore, and no CZ")


def test_a_t1_that_is_not_used_gives_no_t2(saved):
    more = [metric("single_qubit_rb_incoherent_error_per_gate", [q], 3e-4) for q in ("9_1", "10_1")]
    text = json.dumps({"metrics": METRICS["metrics"]["metrics"] + more})
    first, second = saved(re.sub(r"\b60\b", "-1", text, count=1), SPECIFICATION).target.sites
    assert first.t2_us == second.t2_us


# Qibolab


def platform(single=NATIVES, **pair):
    gates = {"single_qubit": {"A": single, "B": single}, "two_qubit": {"B-A": pair}}
    return {"native_gates": gates}


CZ = PARAMETERS["native_gates"]["two_qubit"]["B-A"]["CZ"]
RX12 = [["drive12", {"duration": 80, "amplitude": 0.3}]]


def test_a_12_pulse_makes_qutrits_and_leaves_qubit_programs_as_they_were(saved):
    qubits, qutrits = (
        saved(CALIBRATION, platform(NATIVES | more, CZ=CZ)) for more in ({}, {"RX12": RX12})
    )
    assert [chip.target.sites[0].levels for chip in (qubits, qutrits)] == [2, 3]
    assert has(qutrits.cautions, "no qutrit entangler")
    assert has(qutrits.assumed, "t2_us.12 is not given")

    def fidelity(chip, d):
        pair = qc.CircuitBuilder([d, d]).add(qc.gates.fourier(d), 0).add(qc.gates.csum(d), 0, 1)
        return qc.verify(qc.compile(pair.build(), chip.target)).fidelity

    assert fidelity(qutrits, 2) == pytest.approx(fidelity(qubits, 2), abs=1e-6)
    assert 0.8 < fidelity(qutrits, 3) < fidelity(qutrits, 2)
    silent = [["drive12", {"duration": 80, "amplitude": 0}]]
    assert saved(CALIBRATION, platform(NATIVES | {"RX12": silent}, CZ=CZ)).text == qubits.text


def test_an_iswap_counts_twice(saved):
    with_cz, with_iswap = (saved(CALIBRATION, platform(**{name: CZ})) for name in ("CZ", "iSWAP"))
    (one,), (two,) = with_cz.target.couplers, with_iswap.target.couplers
    assert (one.entangler_ns, two.entangler_ns) == (50, 140)
    assert two.entangler_error == pytest.approx(2 * one.entangler_error + 6e-3, rel=1e-5)
    assert (with_cz.cautions, has(with_iswap.cautions, "is iswap, and no CZ")) == ([], True)
    placeholder = saved(CALIBRATION, platform(iSWAP=[["flux", {"duration": 50, "amplitude": 0}]]))
    assert has(placeholder.cautions, "their iSWAP is not used")
    assert has(placeholder.cautions, "no calibrated entangler")


def test_a_chip_with_no_entangler_gets_pulses_from_its_coupling(saved):
    calibration = CALIBRATION | {"two_qubits": {"A-B": {"coupling": [3e6, 1e5]}}}
    files = calibration, platform(CZ=None, CNOT=[])
    with_pulses, timed = saved(*files), saved(*files, pulses=False)
    assert [with_pulses.target.couplers[0].coupling_ghz, timed.target.couplers[0].entangler_ns] == [
        0.003,
        100,
    ]
    for result in (with_pulses, timed):
        assert has(result.cautions, "no calibrated entangler")
    assert saved(calibration, PARAMETERS).target.couplers[0].coupling_ghz is None


def test_a_measured_cz_is_kept_if_the_parameters_list_no_pairs(saved):
    calibration = CALIBRATION | {"two_qubits": {"A-B": {"cz_fidelity": [0.992, None]}}}
    parameters = {"native_gates": {"single_qubit": {"A": NATIVES, "B": NATIVES}}}
    assert saved(calibration, parameters).target.couplers[0].entangler_error == 0.01


def test_a_pair_of_a_qubit_that_is_gone_is_left_out(saved):
    pairs = {"A-B": {"rb_fidelity": [0.988, None]}, "B-C": {}}
    (coupler,) = saved(CALIBRATION | {"two_qubits": pairs}, PARAMETERS).target.couplers
    assert coupler.entangler_error == 0.01  # a Clifford has 1.5 CZs


def test_broken_parts_are_named_by_number_and_by_label(saved):
    qubits = {str(label): TRANSMON for label in range(1, 7)}
    qubits["3"] = TRANSMON | {"readout": {"fidelity": 0.01}}
    pairs = {"1-2": {"CZ": CZ}, "2-3": {"CZ": CZ}, "3-4": {"CZ": CZ}, "2-5": {"CZ": None}}
    assert saved({"single_qubits": qubits}, {"native_gates": {"two_qubit": pairs}}).broken == [
        "a readout that tells almost nothing: sites 2 (qubit 3)",
        "no calibrated entangler: couplers 1-4 (qubits 2 and 5)",
        "cut off from the rest by broken parts: sites 3 (qubit 4), 4 (qubit 5)",
        "no coupler to the rest: sites 5 (qubit 6)",
    ]


def test_the_part_that_works_is_kept_though_a_broken_one_is_larger(saved):
    gates = [gate("cz", pair, 1, 60) for pair in ([0, 1], [1, 2])] + [gate("cz", [3, 4], 0.01, 60)]
    result = saved({"qubits": [values(**QUBIT)] * 5, "gates": gates})
    assert sorted(result.target.working) == [3, 4]
    assert "no coupler to the rest: sites 0, 1, 2" in result.broken


# QUAM


def transmon(name, **more):
    pulses = {
        "x180_Drag": {"length": 48},
        "x90_Drag": {"length": "#../x180_Drag/length"},
        "x90": "#./x90_Drag",
    }
    return {
        "id": name,
        "f_01": 5e9,
        "f_12": "#./inferred_f_12",
        "anharmonicity": 2.2e8,
        "T1": 3e-5,
        "T2echo": 4e-5,
        "T2ramsey": 1.5e-5,
        "gate_fidelity": {"averaged": 0.999},
        "xy": {"operations": pulses},
        "z": {"operations": {"to_cz": {"length": 64}}},
        "resonator": {
            "confusion_matrix": [[0.98, 0.02], [0.05, 0.95]],
            "operations": {"readout": {"length": 1200}},
        },
    } | more


STATE = {
    "qubits": {
        "q10": transmon("q10"),
        "q2": transmon("q2", anharmonicity=None, f_12=4.8e9),
        "q1": transmon("q1"),
    },
    "qubit_pairs": {
        "first": {
            "qubit_control": "#/wiring/first/control_qubit",
            "qubit_target": "#../../qubits/q1",
            "macros": {
                "cz": "#./cz_unipolar",
                "cz_flattop": {"flux_pulse_qubit": {"length": 99}, "fidelity": {"IRB": 0.999}},
                "cz_unipolar": {
                    "flux_pulse_control": "to_cz",
                    "coupler_flux_pulse": {"length": 60},
                    "fidelity": {"StandardRB": 0.97, "InterleavedRB": 0.992},
                },
            },
        },
        "second": {"qubit_control": "#/qubits/q2", "qubit_target": "#/qubits/q10"},
    },
    "active_qubit_names": ["q1", "q2"],
}
WIRING = {"wiring": {"first": {"control_qubit": "#/qubits/q2"}}, "network": {}}


def test_a_quam_state_is_read_with_the_wiring_beside_it(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(STATE))
    with pytest.raises(qc.InputError, match=r"first: its qubit_control .* wiring\.json"):
        import_target([tmp_path])
    (tmp_path / "wiring.json").write_text(json.dumps(WIRING))
    result = import_target([tmp_path])
    fields = result.target.fields()
    assert fields["site"][0] == {
        "levels": 2,
        "angles_deg": [90, 180],
        "frequency_ghz": 5,
        "anharmonicity_ghz": -0.22,
        "t1_us": [30],
        "t2_us": {"01": 40},
        "t2_ramsey_us": {"01": 15},
        "readout": [[0.98, 0.02], [0.05, 0.95]],
        "readout_ns": 1200,
        "rotation_ns": 48,
        "rotation_error": 1.5e-3,
    }
    assert fields["site"][1]["anharmonicity_ghz"] == -0.2
    assert fields["coupler"][0] == {"sites": [0, 1], "entangler_ns": 64, "entangler_error": 0.01}
    assert result.broken[0] == "not among the active qubits: sites 2 (qubit q10)"
    assert result.cautions == []


def test_quams_drive_frequency_and_clifford_fidelity_fill_in():
    state = copy.deepcopy(STATE) | WIRING
    state["qubits"]["q1"]["f_01"] = None
    state["qubits"]["q1"]["xy"] |= {"LO_frequency": 5e9, "intermediate_frequency": -1e8}
    state["qubit_pairs"]["first"]["macros"]["cz_unipolar"]["fidelity"] = {"StandardRB": 0.97}
    target = import_target([state]).target
    assert (target.sites[0].frequency_ghz, target.couplers[0].entangler_error) == (4.9, 0.025)


def test_quams_qutrits_and_bad_references():
    state = copy.deepcopy(STATE) | WIRING
    qubit = state["qubits"]["q1"]
    qubit["xy"]["operations"]["EF_x180"] = {"length": 40, "amplitude": 0.1}
    qubit["resonator"]["gef_confusion_matrix"] = [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0.1, 0.2, 0.7]]
    qubit["T1"] = "#/qubits/q7/T1"
    result = import_target([state])
    assert result.target.sites[0].readout[1:] == ((0.05, 0.95, 0), (0.1, 0.2, 0.7))
    assert has(
        result.cautions, "qubits/q1/T1 counts as missing: '#/qubits/q7/T1' refers to nothing"
    )
    qubit["T1"] = "#./T1"
    with pytest.raises(qc.InputError, match="in a circle"):
        import_target([state])


# Amazon Braket


def benchmark(name, fidelity, **more):
    return {"fidelityType": {"name": name}, "fidelity": fidelity, "unit": "fraction"} | more


def standardized(version, **fields):
    name = "braket.device_schema.standardized_gate_model_qpu_device_properties"
    return {"braketSchemaHeader": {"name": name, "version": str(version)}} | fields


RB, INTERLEAVED = "RANDOMIZED_BENCHMARKING", "INTERLEAVED_RANDOMIZED_BENCHMARKING"
ONE_QUBIT = {
    "T1": {"value": 4e-5, "unit": "s"},
    "T2": {"value": 2e-5, "unit": "s"},
    "oneQubitFidelity": [
        benchmark(RB, 0.9999),
        benchmark(f"SIMULTANEOUS_{RB}", 0.999),
        benchmark("READOUT", 0.97),
        benchmark("READOUT_ERROR_0_TO_1", 0.01),
        benchmark("READOUT_ERROR_1_TO_0", 0.05),
    ],
}
TWO_QUBITS = {
    "1-2": {
        "twoQubitGateFidelity": [
            benchmark(INTERLEAVED, 0.999, gateName="ISWAP"),
            benchmark(INTERLEAVED, 0.992, gateName="CZ"),
        ]
    },
    "10-2": {"twoQubitGateFidelity": [benchmark(INTERLEAVED, 0.992, gateName="ISWAP")]},
}
PER_QUBIT = {
    "oneQubitProperties": dict.fromkeys(("1", "10", "2"), ONE_QUBIT),
    "twoQubitProperties": TWO_QUBITS,
}
GRAPH = {"fullyConnected": False, "connectivityGraph": {"2": ["1", "10"], "1": ["2"]}}
DEVICE = {"paradigm": {"connectivity": GRAPH}, "standardized": standardized(1, **PER_QUBIT)}


def validated(document):
    """Return the model that Braket's own schema makes of the document."""
    common = pytest.importorskip("braket.schema_common")
    return common.BraketSchemaBase.parse_raw_schema(json.dumps(document))


@pytest.mark.parametrize("version", [1, 2])
def test_brakets_figures_for_each_qubit(version):
    model = validated(standardized(version, **PER_QUBIT))
    with pytest.warns(qc.Notice, match=r"couplers 1-2 \(qubits 2 and 10\) is iswap"):
        target = qc.load_target(SimpleNamespace(properties=model))
    assert target.fields() == import_target([DEVICE]).target.fields()
    site = target.sites[0]
    assert (site.t1_us, site.t2_us, site.rotation_error) == ((40,), {"01": 20}, 1.5e-3)
    assert site.readout == ((0.99, 0.01), (0.05, 0.95))
    errors = {coupler.sites: coupler.entangler_error for coupler in target.couplers}
    assert errors == {(0, 1): 0.01, (1, 2): 0.023}


def test_brakets_mean_readout_and_clifford_fidelity_fill_in():
    qubit = ONE_QUBIT | {"oneQubitFidelity": [benchmark("READOUT", 0.97)]}
    pair = {"twoQubitGateFidelity": [benchmark(RB, 0.97, gateName="Two_Qubit_Clifford")]}
    document = {"oneQubitProperties": {"1": qubit, "2": qubit}, "twoQubitProperties": {"1-2": pair}}
    target = import_target([document]).target
    assert target.sites[0].readout == ((0.97, 0.03), (0.03, 0.97))
    assert target.couplers[0].entangler_error == 0.025


def test_brakets_figures_for_the_whole_device():
    document = standardized(
        3,
        oneQubitProperties={"1": {"oneQubitFidelity": [benchmark(RB, 0.998)]}},
        T1={"value": 0.05, "unit": "ms"},
        readoutDuration={"value": 1.5, "unit": "us"},
        twoQubitGateDuration={"value": 72, "unit": "ns"},
        activeResetDuration={"value": 2e-6, "unit": "s"},
        singleQubitFidelity=[benchmark(RB, 0.999)],
        twoQubitGateFidelity=[benchmark(RB, 0.992)],
    )
    validated(document)
    result = import_target([{"deviceName": "x"} | DEVICE | {"standardized": document}])
    sites, (coupler, _) = result.target.sites, result.target.couplers
    assert [site.rotation_error for site in sites] == [3e-3, 1.5e-3, 1.5e-3]
    assert (sites[2].t1_us, sites[2].readout_ns, sites[2].reset_ns) == ((50,), 1500, 2000)
    assert (coupler.entangler_ns, coupler.entangler_error) == (72, 0.01)
    assert has(result.assumed, "the one value that the device gives")


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"braketSchemaHeader": {"name": "braket.device_schema.quera.x"}}, "neutral atoms"),
        (DEVICE | {"paradigm": {"nativeGateSet": ["GPI", "MS"]}}, "trapped ions"),
        ({"paradigm": {"connectivity": GRAPH}}, "no `standardized` calibration"),
        (standardized(3, T1={"value": 1, "unit": "ms"}), "which qubits are coupled"),
    ],
)
def test_other_devices_on_braket_are_refused(document, cause):
    with pytest.raises(qc.InputError, match=cause):
        import_target([document])


# All readers


def edited(document):
    """Return the document with its keys in reverse, and its numbers and flags as text."""
    if isinstance(document, dict):
        return {key: edited(value) for key, value in reversed(document.items())}
    if isinstance(document, list):
        return [edited(item) for item in document]
    return f" {document} " if isinstance(document, int | float) else document


DOCUMENTS = {
    "IBM": ([PROPS, CONF], "100", "T1 of qubit 0"),
    "Google": ([METRICS, SPECIFICATION], "60", "idle_t1_micros of 10_1"),
    "Qibolab": ([CALIBRATION, PARAMETERS], "40000", "t1 of qubit A"),
    "QUAM": ([STATE | {"active_qubit_names": []}, WIRING], "3e-05", "qubits/q10/T1"),
    "Braket": ([DEVICE], "4e-05", "T1 of qubit 1"),
}


@pytest.mark.parametrize("vendor", DOCUMENTS)
def test_numbers_as_text_are_read_and_bad_values_are_named(saved, vendor):
    (first, *others), t1, name = DOCUMENTS[vendor]
    plain = saved(first, *others)
    assert saved(*map(edited, [first, *others]), encoding="utf-16").text == plain.text
    assert has(plain.found, "t1_us on")
    for bad, message in (
        ('"soon"', f"{name} counts as missing: 'soon'"),
        ("-1", "t1_us counts as"),
    ):
        text = re.sub(rf"\b{t1}\b", bad, json.dumps(first), count=1)
        assert has(saved(text, *others).cautions, message)


def test_the_command_says_what_it_found_and_what_it_assumed(cli, tmp_path):
    (tmp_path / "chip.csv").write_text(table().replace("100.5", "n/a"), "utf-8")
    _, printed, notices = cli("import-target", "chip.csv", "--out", "a.toml")
    summary = json.loads(cli("import-target", "chip.csv", "--out", "b.toml", "--json")[1])
    assert "t1_us on 2 of 3 working sites, with the median 125" in summary["found"]
    assert "'n/a' is no number" in notices
    for line in (line for key in ("found", "notes", "assumed", "broken") for line in summary[key]):
        assert line in printed
        assert line in (tmp_path / "a.toml").read_text("utf-8")
    with pytest.warns(qc.Notice, match="'n/a' is no number"):
        qc.load_target(tmp_path / "chip.csv")


# Figures that are dead or cannot be read


def with_gates(*gates):
    return import_target([PROPS | {"gates": [*PROPS["gates"], *gates]}], pulses=False)


@pytest.mark.parametrize("dead", [{"gate_error": 1}, {"gate_error": 0.6}, {"operational": 0}])
def test_a_dead_reset_is_no_reset(dead):
    first = {"gate": "reset", "qubits": [0], "parameters": values(gate_length=700, **dead)}
    result = with_gates(first, *(gate("reset", [k], 0.01, 700) for k in range(1, 13)))
    assert [site.reset_ns for site in result.target.sites[:2]] == [None, 700]
    assert (result.target.has_reset, result.target.sites[0].reset_error) == (False, 0.01)
    assert has(result.cautions, "the reset does not work on sites 0,")
    assert has(result.cautions, "To use the resets of the other sites")


def test_no_other_resets_are_offered_if_none_works():
    result = with_gates(*(gate("reset", [k], 1, 700) for k in range(13)))
    assert has(result.cautions, "the reset does not work")
    assert not has(result.cautions, "To use the resets")


@pytest.mark.parametrize("pulses", [False, True])
def test_an_unreadable_zz_with_no_other_rate_is_said_to_be_0(pulses):
    couplings = values(**{f"jq_{k}{k + 1}": 0.002 for k in range(12)})
    props = PROPS | {"general": couplings + values(zz_01="n/a")}
    result = import_target([props, CONF], pulses=pulses)
    assert has(result.assumed, "idle_zz_khz = 0 on") != pulses


def test_a_dead_measure_breaks_its_site():
    assert has(with_gates(gate("measure", [0], 1, 700)).broken, "almost nothing: sites 0")


@pytest.mark.parametrize("bad", ["n/a", -1])
def test_a_figure_that_cannot_be_used_does_not_become_0(bad):
    resets = [gate("reset", [k], 0.01 if k else bad, 700) for k in range(13)]
    props = PROPS | {"gates": PROPS["gates"] + resets, "general": values(zz_01=bad, zz_12=-7e-5)}
    target = import_target([props], pulses=False).target
    assert target.sites[0].reset_error == 0.01
    assert [coupler.idle_zz_khz or 0 for coupler in target.couplers[:3]] == [70, 70, 0]


def test_a_confusion_matrix_with_an_unreadable_entry_is_missing():
    state = copy.deepcopy(STATE) | WIRING
    state["qubits"]["q1"]["resonator"]["confusion_matrix"][0] = [0.99, "n/a"]
    assert import_target([state]).target.sites[0].readout[0] == (0.98, 0.02)


def test_the_worst_of_brakets_repeated_readout_errors_is_taken():
    entries = [*ONE_QUBIT["oneQubitFidelity"], benchmark("READOUT_ERROR_0_TO_1", 0.04)]
    document = {"oneQubitProperties": {"1": ONE_QUBIT | {"oneQubitFidelity": entries}}}
    assert import_target([document]).target.sites[0].readout[0] == (0.96, 0.04)


@pytest.mark.parametrize(("name", "unit"), [("prob_meas1_prep0", "kHz"), ("T1", "GHz")])
def test_a_unit_of_another_quantity_counts_as_missing(name, unit):
    props = copy.deepcopy(PROPS)
    next(entry for entry in props["qubits"][0] if entry["name"] == name)["unit"] = unit
    result = import_target([props], pulses=False)
    assert has(result.cautions, f"{name} of qubit 0 counts as missing: '{unit}' is no unit of a")
    assert result.target.sites[0] == result.target.sites[1]
