"""Vendors' calibrations. The samples are our own, in their formats."""

import copy
import json
from pathlib import Path

import pytest

import qudit_compiler as qc
from qudit_compiler.pulse.registry import lacking_for_pulses
from qudit_compiler.support.errors import held_notices
from tests.helpers import PAIR


def values(**given):
    units = {"T1": "µs", "T2": "us", "frequency": "GHz", "anharmonicity": "GHz", "zz": "GHz"}
    return [
        {
            "name": name,
            "value": v,
            "unit": "ns" if "length" in name else units.get(name[:2] if "zz" in name else name, ""),
        }
        for name, v in given.items()
    ]


def gate(name, qubits, error, length):
    parameters = values(gate_error=error, gate_length=length)
    return {"gate": name, "qubits": qubits, "parameters": parameters}


QUBIT = {"T1": 100, "T2": 80, "prob_meas1_prep0": 0.01, "prob_meas0_prep1": 0.03}
QUBIT |= {"readout_length": 700, "frequency": 5.1, "anharmonicity": -0.3}
PAIRS = [[k, k + 1] for k in range(12)]
CONF = {"backend_name": "line", "n_qubits": 13, "coupling_map": PAIRS, "dt": 0.25}
PROPS = {
    "backend_name": "line",
    "qubits": [values(**QUBIT) for _ in range(13)],
    "gates": [
        *(gate(name, [k], 2e-4, 32) for name in ("sx", "x") for k in range(13)),
        *(gate("ecr", pair[::-1], 8e-3, 500) for pair in PAIRS),
        *(gate("rzz", pair, 1e-3, 90) for pair in PAIRS),
    ],
    "general": values(zz_910=-5e-5, zz_1011=-7e-5),
}


def metric(name, targets, value):
    return {"name": name, "targets": targets, "values": [{"doubleVal": value}]}


OF_QUBITS = {
    "idle_t1_micros": 60,
    "p00_error": 0.004,
    "p11_error": 0.01,
    "rb_pauli_error_per_gate": 5e-4,
}
CYCLE = "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"
METRICS = {
    "cirq_type": "Calibration",
    "metrics": {
        "metrics": [
            *(
                metric(f"single_qubit_{k}", [q], v)
                for k, v in OF_QUBITS.items()
                for q in ("10_1", "9_1")
            ),
            metric(CYCLE, ["10_1", "9_1"], 4e-3),
        ]
    },
}
SPECIFICATION = """# Two qubits.
valid_qubits: "10_1" valid_qubits: "9_1"
valid_targets { name: "pairs" target_ordering: SYMMETRIC targets { ids: "9_1" ids: "10_1" } }
valid_gates { gate_duration_picos: 42000 cz { } }
valid_gates { gate_duration_picos: 600000 meas { } }
valid_gates { gate_duration_picos: 25000 phased_xz { } }
valid_gates { gate_duration_picos: 160000 reset { } }
"""
TRANSMON = {
    "qubit": {"frequency_01": 5e9, "frequency_12": 4.8e9},
    "readout": {"fidelity": 0.9},
    "t1": [40_000, 900],
    "t2": [9_000, 300],
    "t2_spin_echo": [30_000, 800],
    "rb_fidelity": [0.998, None],
}
CALIBRATION = {
    "single_qubits": {
        "A": TRANSMON,
        "B": TRANSMON | {"rb_fidelity": [0.0, None], "t2_spin_echo": None},
    },
    "two_qubits": {"A-B": {"rb_fidelity": [0.0, None], "cz_fidelity": [0.0, None]}},
}
NATIVES = {
    "RX": [["drive", {"kind": "pulse", "duration": 40}]],
    "MZ": [
        ["in", {"kind": "readout", "acquisition": {"duration": 900}, "probe": {"duration": 400}}]
    ],
}
FLUX = [["flux", {"duration": 30}], ["drive", {"kind": "virtualz"}], ["flux", {"duration": 20}]]
PARAMETERS = {
    "native_gates": {
        "single_qubit": {"A": NATIVES, "B": NATIVES},
        "two_qubit": {"B-A": {"CZ": FLUX}},
    }
}


@pytest.fixture
def imported(cli, tmp_path):
    """The fields and the text of the file that the command writes."""

    def run(*documents):
        files = [tmp_path / f"{index}.json" for index in range(len(documents))]
        for file, own in zip(files, documents, strict=True):
            file.write_text(own if isinstance(own, str) else json.dumps(own), "utf-8")
        status, _, message = cli("import-target", *files, "--out", "chip.toml")
        if status:
            assert not (tmp_path / "chip.toml").exists()
            raise qc.InputError(" ".join(message.split()))
        fields = qc.load_target(tmp_path / "chip.toml").fields()
        with held_notices():
            assert qc.load_target(files).fields() == fields
        return fields, (tmp_path / "chip.toml").read_text("utf-8")

    return run


def test_ibms_errors_are_converted_and_its_gaps_filled(imported):
    props = copy.deepcopy(PROPS)
    props["qubits"][0] = values(**QUBIT | {"T2": 900, "anharmonicity": 0})
    props["qubits"][1] = values(**QUBIT | {"T1": None})
    props["qubits"][2] = values(**QUBIT | {"T1": float("nan"), "T2": "?"})
    props["gates"][26 + 11] = gate("ecr", [12, 11], 1, 500)
    fields, text = imported(props, CONF)
    sites, couplers = fields["site"], fields["coupler"]
    assert sites[5] == {
        "levels": 2,
        "angles_deg": [90, 180],
        "frequency_ghz": 5.1,
        "anharmonicity_ghz": -0.3,
        "t1_us": [100],
        "t2_us": {"01": 80},
        "readout": [[0.99, 0.01], [0.03, 0.97]],
        "readout_ns": 700,
        "rotation_ns": 32,
        "rotation_error": 3e-4,
    }
    assert couplers[9] == {
        "sites": [9, 10],
        "entangler_ns": 500,
        "entangler_error": 0.01,
        "idle_zz_khz": 50,
    }
    assert (sites[0]["t2_us"], "anharmonicity_ghz" in sites[0]) == ({"01": 200}, False)
    assert couplers[11]["broken"]
    for line in ("t1_us = 100 on sites 1, 2", "t2_us = 2 t1_us on sites 0", "couplers 11-12"):
        assert line in text.partition("format = 1")[0]


def test_googles_cycle_loses_its_pulses(imported):
    fields, text = imported(METRICS, SPECIFICATION)
    assert fields["coupler"] == [{"sites": [0, 1], "entangler_ns": 42, "entangler_error": 3e-3}]
    assert fields["site"][0]["readout"] == [[0.996, 0.004], [0.01, 0.99]]
    assert [fields["site"][1][f"{key}_ns"] for key in ("rotation", "readout", "reset")] == [
        25,
        600,
        160,
    ]
    assert "# - t2_us = t1_us throughout" in text
    assert "[[site]]  # 1: 10_1" in text


def test_qibolabs_zeros_are_unmeasured(imported):
    fields, text = imported(CALIBRATION, PARAMETERS)
    first, second = fields["site"]
    assert (first["t2_us"], second["t2_us"]) == ({"01": 30}, {"01": 9})
    assert (first["t2_ramsey_us"], "t2_ramsey_us" in second) == ({"01": 9}, False)
    assert first["readout"] == [[0.95, 0.05], [0.05, 0.95]]
    assert first["rotation_error"] == second["rotation_error"] == 3e-3
    assert (first["anharmonicity_ghz"], first["readout_ns"], "reset_ns" in first) == (
        -0.2,
        900,
        False,
    )
    decay = 0.05 * (2 / 160 + 1 / 60 + 1 / 18)
    assert fields["coupler"][0]["entangler_error"] == pytest.approx(4 * decay, rel=1e-4)
    assert "rotation_error = 0.003 on sites 1" in text


def test_a_name_stays_a_name(imported):
    fields, _ = imported(PROPS | {"backend_name": 'x"\nformat = 2'})
    assert (fields["format"], len(fields["site"])) == (1, 13)


@pytest.mark.parametrize(
    ("documents", "cause"),
    [
        ([PROPS, METRICS], "not the two files of one device"),
        ([PROPS, PROPS], "not the two files of one device"),
        ([PROPS, CONF | {"backend_name": "other"}], "two devices"),
        ([{"a": 1}], "0.json: this is not IBM's"),
        (["[1, 2]"], "0.json: this is not IBM's"),
        (['{"qubits": [\n,'], "0.json: line 2"),
        (["valid_qubits: 1\n}"], "0.json: line 2"),
        ([PROPS | {"gates": [{"gate": "x"}]}], "an entry has no 'parameters'"),
        ([PROPS | {"qubits": 5}], "not laid out as"),
        ([PROPS, CONF | {"coupling_map": [[0, 40]]}], "not two of the chip's qubits"),
        ([CONF | {"n_qubits": 10**9}], "past the limit"),
        ([PROPS | {"gates": [gate("cx", p, 1, 99) for p in PAIRS]}], "no pair of qubits with an"),
    ],
)
def test_other_files_are_refused(imported, documents, cause):
    with pytest.raises(qc.InputError, match=cause):
        imported(*documents)


def test_an_imported_chip_may_be_given_a_third_level():
    with pytest.warns(qc.Notice) as notices:
        target = qc.load_target([CONF, PROPS], changes={"every_site.levels": 3})
    assert {"t2_us.12", "t2_us.02", "readout"} <= {str(n.message).split()[0] for n in notices}
    assert qc.compile(qc.load_code("trit-flip").encode(), target).duration_ns > 1000


def test_a_backend_its_target_and_its_files_agree():
    provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    backend = provider.FakeManilaV2()
    with held_notices():
        whole, bare, files = (
            qc.load_target(own).fields() for own in (backend, backend.target, backend.dirname)
        )
    assert whole["site"] == files["site"]
    assert whole["coupler"] == files["coupler"]
    best = min(backend.target["cx"][pair].error for pair in ((0, 1), (1, 0)))
    for own in (whole, bare):
        assert own["coupler"][0]["entangler_error"] == pytest.approx(1.25 * best, rel=1e-5)
        assert own["site"][3]["t1_us"] == pytest.approx(
            [1e6 * backend.qubit_properties(3).t1], rel=1e-5
        )


@pytest.mark.slow
def test_every_fake_backend_imports_but_one_whose_entanglers_all_fail():
    provider, refused = pytest.importorskip("qiskit_ibm_runtime.fake_provider"), []
    configurations = sorted(Path(provider.__file__).parent.glob("backends/*/conf_*.json"))
    for conf in configurations:
        try:
            with held_notices():
                target = qc.load_target([conf, conf.with_name(conf.name.replace("conf", "props"))])
            assert lacking_for_pulses(target) is None
        except qc.InputError:
            refused.append(conf.parent.name)
    assert len(configurations) > 50
    assert refused == ["kyoto"]


def test_a_target_file_is_known_by_its_content(tmp_path):
    (tmp_path / "pair.txt").write_text(PAIR.read_text())
    (tmp_path / "props.json").write_text(json.dumps(PROPS))
    with held_notices():
        assert [qc.load_target(tmp_path / n).name for n in ("pair.txt", "props.json")] == [
            "two",
            "line",
        ]
