import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PAIR, haar


def test_help_loads_no_heavy_library():
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules))\n"
    script += "import qudit_compiler.__main__"
    run = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    )
    assert "verify" in run.stdout
    assert not {"qiskit", "matplotlib", "numpy"} & set(run.stdout.split())


@pytest.mark.parametrize(
    ("code", "target"),
    [
        ("trit-flip", "transmon-line"),
        pytest.param("five-qutrit", "transmon-grid", marks=pytest.mark.slow),
    ],
)
def test_the_main_job(cli, code, target):
    status, out, _ = cli("verify", code, "--target", target, "--out", "out", "--json")
    report = json.loads(out)
    assert status == 0
    assert report == json.loads(Path("out/report.json").read_bytes())
    assert 0.7 < report["fidelity"]["value"] < 0.95
    assert report["fidelity"]["stderr"] <= 0.002
    assert {"target.toml", "circuit.qasm", "pulses.qasm", "report.html"} <= {
        p.name for p in Path("out").iterdir()
    }
    for name in ("native", "schedule", "report"):
        assert (
            Path(f"out/{name}.json")
            .read_text()
            .startswith(f'{{"format": "qudit-compiler/{name}",\n "version": 1')
        )


@pytest.mark.slow
def test_the_report_s_command_repeats_the_run_byte_for_byte(cli, tmp_path):
    words = [
        "verify",
        "bit-flip",
        "--target",
        "transmon-line",
        "--inject",
        "X@1",
        "--engine",
        "frames",
        "--seed",
        "7",
    ]
    command = json.loads(cli(*words, "--out", "first", "--json")[1])["command"]
    env = os.environ | {"QUDIT_COMPILER_CACHE": str(tmp_path / "empty"), "PYTHONHASHSEED": "1"}
    subprocess.run(
        [sys.executable, "-m", "qudit_compiler", *shlex.split(command)[1:], "--out", "second"],
        env=env,
        check=True,
    )
    for path in Path("first").iterdir():
        assert path.read_bytes() == Path("second", path.name).read_bytes(), path.name


def test_until_native_calibrates_nothing(cli, monkeypatch):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", "cache")
    np.save("u.npy", haar(9, 0))
    status, out, _ = cli(
        "compile",
        "u.npy",
        "--dimensions",
        "3,3",
        "--target",
        PAIR,
        "--until",
        "native",
        "--out",
        "out",
        "--json",
    )
    assert (status, json.loads(out)["counts"]["entanglers"]) == (0, 4)
    assert not Path("cache/pulses").exists()
    assert not Path("out/schedule.json").exists()


@pytest.mark.parametrize(
    ("line", "field", "text"),
    [
        ("code five-qutrit", "syndromes", "[[5, 1, 3]] in dimension 3"),
        ("code bit-flip --error ZII", "knill_laflamme", "they fail for no error and error 1"),
        ("codes", "families", "surface-N"),
        ("targets", "targets", "ion-light-shift"),
        ("target transmon-grid", "working_pairs", "20 ── 21"),
        ("faults steane", "failing", "cause a logical error"),
        ("verify BIT-FLIP --part Memory --noise shift:0.1", "memory", "The code breaks even"),
        (
            "compile surface-3 --dimension 3 --part correct --until native",
            "counts",
            "24 entanglers",
        ),
    ],
)
def test_text_and_json(cli, line, field, text):
    assert text in cli(*line.split())[1]
    assert field in json.loads(cli(*line.split(), "--json")[1])


def test_notices_go_to_stderr(cli):
    Path("c.txt").write_text("ZZI\nIZZ\nZIZ")
    _, out, errors = cli("code", "c.txt", "--dimension", "2", "--json")
    assert json.loads(out)["k"] == 1
    assert errors.startswith("notice: dropped generators")


def test_a_matrix_can_be_injected_and_a_folder_verified_again(cli):
    np.save("u.npy", haar(2, 0))
    assert (
        cli("compile", "five-qubit", "--inject", "u.npy@3", "--until", "native", "--out", "out")[0]
        == 0
    )
    assert json.loads(cli("verify", "out", "--noise", "gates:0", "--json")[1])["fidelity"][
        "value"
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("verify five-qutirt --target transmon-grid", "did you mean 'five-qutrit'"),
        ("verify steane --target transmon-gird", "did you mean 'transmon-grid'"),
        ("verify steane --target none.toml", "none.toml: cannot read it"),
        ("verify steane --target transmon-line", "too few sites"),
        ("verify steane", "--target"),
        ("verify steane --noise gates:2", "chance from 0 to 1"),
        ("verify steane --noise gates:0 --engine exakt", "did you mean 'exact'"),
        ("verify steane --noise gates:0 --precision nan", "between 0 and 1"),
        ("verify steane --noise gates:0 --dimensions 3,3", "does not apply"),
        ("verify steane --noise gates:0 --rounds 99999999", "past the limit"),
        ("verify surface-999 --noise gates:0", "past the limit"),
        ("compile trit-flip --until native --export qasm2", "qubit"),
        ("compile steane --until native --seed -1", "at least 0"),
        ("compile steane --no-such-flag", "No such option"),
        ("sweep steane --noise gates:0.1 --rounds 1,x", "--rounds takes numbers"),
    ],
)
def test_bad_input_has_status_2_a_cause_and_no_folder(cli, line, cause):
    status, out, errors = cli(*line.split(), "--out", "out")
    assert (status, out) == (2, "")
    assert cause in errors
    assert not Path("out").exists()


@pytest.mark.parametrize("line", ["compile trit-flip --until native", "sweep bit-flip"])
def test_an_empty_folder_name_is_refused(cli, line):
    status, _, errors = cli(*line.split(), "--out", "")
    assert status == 2
    assert "the name is empty" in errors
    assert not list(Path().iterdir())


def test_new_target_never_overwrites(cli):
    assert cli("new-target", "ion", "--out", "t.toml")[0] == 0
    assert "all the physical fields are there" in cli("target", "t.toml")[1]
    assert cli("new-target", "transmon", "--out", "t.toml")[0] == 2


def test_a_closed_pipe_stops_a_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qudit_compiler", "--version"]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered, check=False)
    os.close(writer)
    assert (run.returncode, run.stderr) == (1, b"")
