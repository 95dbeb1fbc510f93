"""Shots mean the same however a lab has saved them, and a bad file is refused with its place."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.formats.shots import entries, read_table
from qudit_compiler.shots.columns import Column, Columns
from tests.shots.chips import memory

NAMES = ["s0_1", "s1_1", "m0"]
COLUMNS = Columns([Column.of_records(name, 3) for name in NAMES], sorted(NAMES))
BITS = Columns([Column.of_records(name, 2) for name in NAMES], sorted(NAMES))
TABLE = [[0, 1, 2], [1, 0, 0]]


def read(source, columns=COLUMNS):
    return np.vstack(list(read_table(source, columns).batches())).tolist()


def saved(folder, content, name="shots.csv"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "s0_1,s1_1,m0\n0,1,2\n1,0,0\n",
        "m0;s1_1;s0_1\r\n2;1;0\r\n0;0;1",
        "M0\tS0_1\ts1_1\n2\t0\t1\n0\t1\t0\n",
        "# s0_1 s1_1 m0\n0.0e+00  1.0e+00 2.0e+00\n1 0 0\n",
        "Run 7 of m0, Tuesday,,\n\n,,\ns0_1, s1_1, m0\n0, 1, 2\n\n,,\n1, 0, 0\n\n",
        '"s0_1","s1_1","m0"\n"0","1","2"\n"1","0","0"\n',
        "sep=;\ns0_1;s1_1;m0;\n0,0;1,0;2,0;\n1;0;0\n",
        ",s0_1,s1_1,m0\n0,False,True,2\n1,True,False,0\n",
        "s0_1|s1_1|m0\r0|1|2\rs0_1|s1_1|m0\r1|0|0\r",
        "s0_1,s1_1,m0\n0,1,2\n1,0,0\n".encode("utf-8-sig"),
        "s0_1\ts1_1\tm0\r\n0\t1\t2\r\n1\t0\t0\r\n".encode("utf-16"),
        "Messung für µ\ns0_1,s1_1,m0\n0,1,2\n1,0,0\n".encode("cp1252"),
    ],
)
def test_a_csv_file_however_it_was_saved(tmp_path, content):
    assert read(saved(tmp_path, content)) == TABLE


def test_other_columns_are_named_once_and_counts_repeat_their_rows(tmp_path):
    text = 'note,s0_1,s1_1,m0,Count\n"a, b",0,1,2,2\n,1,0,0,1\nnever,2,2,2,0\n'
    table = read_table(saved(tmp_path, text), COLUMNS)
    with pytest.warns(qc.Notice, match=r"\['note'\] of the shots are no records"):
        assert next(table.batches()).tolist() == [TABLE[0], *TABLE]
    assert len(next(table.batches())) == 3


def test_arrays_and_their_files(tmp_path):
    fields = np.rec.fromarrays(np.transpose(TABLE)[::-1], names=NAMES[::-1])
    for source in (
        TABLE,
        np.asfortranarray(TABLE, float),
        {"M0": [2, 0], "s0_1": [0, 1], "s1_1": np.array([True, False])},
        {"s0_1": [0, 1, 1], "s1_1": [1, 1, 0], "m0": [2, 1, 0], "counts": [1, 0, 1]},
        saved(tmp_path, npy(np.array(TABLE, ">i2")), "a.NPY"),
        saved(tmp_path, npy(fields), "b.npy"),
        saved(tmp_path, "012\r\n\r\n100", "c.01"),
    ):
        assert read(source) == TABLE


@pytest.mark.parametrize("suffix", ["b8", "01"])
def test_stim_writes_what_we_read_across_batches(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(entries, "_MOST_BATCH_SHOTS", 7)
    bits, names = np.random.default_rng(0).random((20, 11)) < 0.5, [f"r{i}" for i in range(11)]
    path = tmp_path / f"shots.{suffix}"
    stim.write_shot_data_file(data=bits, path=str(path), format=suffix, num_measurements=11)
    assert read(path, Columns([Column.of_records(x, 2) for x in names], names)) == bits.tolist()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "s0_1,sl_1,m0\n0,0,0\n", r"no column for the records \['s1_1'\].*\['sl_1'\]"),
        ("a.csv", "s0_1,s1_1,m0,M0\n0,0,0,0\n", "'M0' is there twice"),
        ("a.csv", "s0_1,s1_1,m0,s0_2\n0,0,0,0\n", r"no records \['s0_2'\].*more rounds"),
        ("a.csv", "0,1,0\n1,0,0\n", "found no headings"),
        ("a.csv", "s0_1,s1_1,m0\n0,0,0\n\n1,0", "line 4 has 2 cells.*cut off"),
        ("a.csv", "s0_1,s1_1,m0\n0,0,0\n1,0,", "line 3, column 'm0': the cell is empty"),
        ("a.csv", "s0_1,s1_1,m0\n0,0,0,1\n", "line 2 has 4 cells, where a shot has 3"),
        ("a.csv", "m0,s1_1,s0_1\n0,0,0\n7,0,0\n", "line 3, column 'm0': 7 is impossible"),
        ("a.csv", "s0_1,s1_1,m0\n0,-1,0\n", "line 2, column 's1_1': -1 is impossible"),
        ("a.csv", "s0_1,s1_1,m0\n0,0.4,0\n", "0.4 is impossible"),
        ("a.csv", "s0_1,s1_1,m0\n0,nan,0\n", "nan is impossible"),
        ("a.csv", "s0_1,s1_1,m0\n0,g,0\n", "line 2, column 's1_1': 'g' is no number"),
        ("a.csv", "s0_1,s1_1,m0,count\n0,0,0,0.5\n", "line 2: 0.5 is no number of shots"),
        ("a.csv", "s0_1,s1_1,m0\n", "there are no shots"),
        ("a.csv", "", "there are no shots"),
        ("a.01", "010\n01\n", "line 2 has 2 digits"),
        ("a.01", "010\n0x1\n", "line 2: expected only digits"),
        ("a.b8", b"\x01\x09", "shot 2 has a bit past the 3"),
        ("a.npy", npy(np.zeros((3, 5))), r"3 columns, not the shape \(3, 5\).*transposed"),
        ("a.npy", npy(np.zeros((50, 3)))[:-9], "may be cut off"),
        ("a.npy", npy(np.array([[0, 0, 0], [0, 256, 0]])), "shot 2, column 's1_1': 256 is"),
        ("a.npy", npy(np.array([[0, 0, None]])), "no whole .npy array of numbers"),
        ("a.npy", npy(np.zeros((2, 3), complex)), "must be whole numbers"),
        ("a.json", '{"010": 3, "01": 1}', "'01' has 2 bits, where a shot has 3"),
        ("a.json", '{"01 0": 3}', "several registers"),
        ("a.json", '{"010": 0.25}', "the count of '010' must be a whole number"),
        ("a.json", '{"010": 3, "0', "line 1.*cut off"),
        ("a.xlsx", "", "must end in one of"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, name, content, cause):
    with pytest.raises(qc.InputError, match=f"{name}: .*{cause}"):
        read(saved(tmp_path, content, name), BITS)


def test_a_b8_file_that_is_cut_off_or_cannot_hold_qutrits(tmp_path):
    names, path = [f"r{i}" for i in range(11)], saved(tmp_path, bytes(7), "a.b8")
    with pytest.raises(qc.InputError, match="takes 2 bytes, and 1 are left after 3 shots"):
        read(path, Columns([Column.of_records(name, 2) for name in names], names))
    with pytest.raises(qc.InputError, match="holds bits, and 's0_1' has more"):
        read(path)
    with pytest.raises(qc.InputError, match=r"none\.csv: cannot read it"):
        read(tmp_path / "none.csv")


@pytest.mark.qiskit
def test_qiskit_s_results_of_our_export(tmp_path):
    from qiskit.primitives import BitArray
    from qiskit.providers.basic_provider import BasicSimulator

    builder = qc.CircuitBuilder([2] * 3).add(qc.gates.x(2), 0).add(qc.gates.csum(2), 0, 1)
    builder.measure(1, "z").measure(2, "b").measure(0, "c").detector({"z": 1, "c": 1})
    program = qc.compile(builder.detector({"b": 1}).observable({"z": 1}).build())
    result = BasicSimulator().run(program.export("qiskit"), shots=30, memory=True).result()
    counts = dict(result.get_counts())
    for shots in (
        counts,
        result.get_memory(),
        result.data()["counts"],
        BitArray.from_counts(counts),
        saved(tmp_path, json.dumps(counts), "counts.json"),
    ):
        decoded = qc.decode(program, shots, noise="gates:0")
        assert not decoded.detection_events().any()
        assert decoded.observables.tolist() == [[1]] * 30


@pytest.mark.parametrize("name", ["bit-flip", "trit-flip"])
def test_each_format_of_sample_holds_the_same_shots(cli, name):
    (program := memory(name, rounds=2)).save("run")
    expected = qc.sample(program, 300, seed=3)
    assert list(expected) == [op["key"] for op in program.export("native")["ops"] if "key" in op]
    for file in ("a.csv", "a.npy", "a.01", *(["a.b8"] if name == "bit-flip" else [])):
        assert cli("sample", "run", "--shots", 300, "--out", file, "--seed", 3)[0] == 0
        assert read(file, Columns.of_levels(program)) == np.transpose([*expected.values()]).tolist()
    assert np.load("a.npy").shape == (300, 7)
    before = Path("a.csv").read_bytes()
    status, _, errors = cli("sample", "run", "--shots", 300, "--out", "a.csv")
    assert (status, Path("a.csv").read_bytes()) == (2, before)
    assert "this file exists" in errors
    assert not list(Path().glob(".*partial"))


def test_a_key_that_looks_like_a_formula_stays_text(tmp_path):
    from qudit_compiler.formats.shots.writing import write_table

    columns = Columns([Column.of_records(name, 16) for name in ("=a()", "b,c")], ["=a()", "b,c"])
    write_table(tmp_path / "a.csv", columns, [np.array([[12, 0], [3, 15]], np.uint8)], 2)
    assert (tmp_path / "a.csv").read_text() == '\'=a(),"b,c"\n12,0\n3,15\n'
    assert read(tmp_path / "a.csv", columns) == [[12, 0], [3, 15]]


def counted(folder, separator, *rows):
    lines = [f"{separator}".join(row) for row in ([*NAMES, "count"], *rows)]
    return len(read(saved(folder, "\n".join(lines))))


@pytest.mark.parametrize(
    ("separator", "count"),
    [(";", "5,000"), (",", "250.000"), (",", '"1,024"'), ("\t", "+9,000"), (" ", "9.000")],
)
def test_a_count_with_two_readings_is_refused(tmp_path, separator, count):
    with pytest.raises(qc.InputError, match=r"line 3: the mark in the count .* digits alone"):
        counted(tmp_path, separator, ["0", "0", "0", "12"], ["0", "0", "0", count])


@pytest.mark.parametrize("count", ["1 000", "1'000", "1,000.0", "1.000.000"])
def test_a_count_with_other_marks_between_thousands_is_refused(tmp_path, count):
    with pytest.raises(qc.InputError, match=r"line 2, column 'count': .* is no number"):
        counted(tmp_path, ";", ["0", "0", "0", count])


def test_a_count_with_one_reading_may_have_decimals(tmp_path):
    counts = ["9,0", "5.00", "1000.000", "0.000", "1.000e+01"]
    assert counted(tmp_path, ";", *(["1.000", "0", "0", count] for count in counts)) == 1024


def test_a_count_that_is_given_twice_must_agree(tmp_path):
    assert len(read(saved(tmp_path, "s0_1,s1_1,m0,count,counts\n0,0,0,5,5"))) == 5
    with pytest.raises(qc.InputError, match="line 2: two columns give the count, as 5 and 7"):
        read(saved(tmp_path, "s0_1,s1_1,m0,count,counts\n0,0,0,5,7"))
    with pytest.warns(qc.Notice, match="'000' of the shots is there twice"):
        assert len(read(saved(tmp_path, '{"000": 5, "000": 5}', "a.json"), BITS)) == 5
    with pytest.raises(qc.InputError, match="'000' is there twice, with 5 and with 7"):
        read(saved(tmp_path, '{"000": 5, "000": 7}', "a.json"), BITS)


def test_a_count_of_thousands_of_digits_is_refused(tmp_path):
    with pytest.raises(qc.InputError, match=r"a\.json: the number .* too many digits"):
        read(saved(tmp_path, '{"000": ' + "9" * 5000 + "}", "a.json"), BITS)


def test_a_data_frame_needs_no_keys():
    class Lazy:
        columns = NAMES

    class Frame(Lazy):
        def __getitem__(self, name):
            return [row[NAMES.index(name)] for row in TABLE]

    assert read(Frame()) == TABLE
    with pytest.raises(qc.InputError, match="does not give its column 's0_1' by name"):
        read(Lazy())
