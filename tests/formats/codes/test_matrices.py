import contextlib
import itertools
import random
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import qudit_compiler as qc
from qudit_compiler.formats.codes.files import read_matrix

HAMMING = (np.arange(1, 8) >> np.array([[2], [1], [0]])) & 1
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def checks(code):
    return code._code.checks.strings()


def alist(matrix, order=None, padded=True):
    """As MacKay describes the format."""
    sides = matrix.T, matrix
    weights = [np.count_nonzero(side, axis=1) for side in sides]
    lines = [
        [*matrix.shape[::-1], *([order] if order else [])],
        [w.max() for w in weights],
        *weights,
    ]
    for side, own in zip(sides, weights, strict=True):
        for row in side:
            entries = [(i + 1, row[i]) for i in np.flatnonzero(row)]
            entries += [(0, 0)] * (own.max() - len(entries)) * padded
            lines.append([number for entry in entries for number in entry[: 2 if order else 1]])
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("field", ["integer", "real", "pattern"])
def test_matrix_market_files_agree_with_scipy(tmp_path, symmetry, field):
    rng, path = np.random.default_rng(len(symmetry + field)), tmp_path / "h.mtx"
    for kind in [scipy.sparse.coo_array] * 5 + [np.asarray] * 5 * (field != "pattern"):
        rows, columns = rng.integers(2, 9, size=2)
        matrix = rng.integers(-2, 3, (rows, columns if symmetry == "general" else rows))
        if symmetry != "general":
            matrix = matrix + matrix.T if symmetry == "symmetric" else matrix - matrix.T
        matrix = matrix.astype(float if field == "real" else int)
        scipy.io.mmwrite(path, kind(matrix), comment="a\ncode", field=field, symmetry=symmetry)
        theirs = scipy.sparse.coo_array(scipy.io.mmread(path)).toarray()
        assert np.array_equal(read_matrix(path).entries, theirs)


@pytest.mark.parametrize("order", [None, 3, 5])
def test_alist_files_hold_the_matrix_that_was_written(tmp_path, order):
    rng = np.random.default_rng(order or 2)
    for padded in [True, False] * 10:
        matrix = rng.integers(order or 2, size=(3, 7))
        (tmp_path / "h.alist").write_text(alist(matrix, order, padded))
        read = read_matrix(tmp_path / "h.alist")
        assert (read.entries.tolist(), read.dimension) == (matrix.tolist(), order)


def test_the_ldpc_package_writes_an_alist_the_other_way_round(tmp_path):
    pytest.importorskip("ldpc.alist").save_alist(tmp_path / "h.alist", HAMMING)
    with pytest.warns(qc.Notice, match="3 checks on 7 columns, with its rows listed first"):
        assert checks(qc.css_code([], tmp_path / "h.alist")) == checks(qc.css_code([], HAMMING))


def test_the_other_matrix_says_which_way_round_an_alist_is(tmp_path):
    (tmp_path / "h.alist").write_text(alist(np.ones((5, 4), int)))
    with pytest.warns(qc.Notice) as notices:
        assert qc.css_code([[1, 1, 0, 0]], tmp_path / "h.alist").k == 2
    assert "5 checks on 4 columns" in str(notices[0].message)


@pytest.mark.parametrize("suffix", ["mtx", "alist", "npy", "csv", "txt"])
def test_hx_and_hz_may_name_files(tmp_path, suffix):
    def write(name, matrix):
        path = tmp_path / f"{name}.{suffix}"
        {
            "mtx": lambda: scipy.io.mmwrite(path, scipy.sparse.csr_array(matrix)),
            "alist": lambda: path.write_text(alist(matrix)),
            "npy": lambda: np.save(path, np.asfortranarray(matrix, bool)),
            "csv": lambda: np.savetxt(path, matrix, delimiter=","),
            "txt": lambda: path.write_text(str(matrix)),
        }[suffix]()
        return path

    expected = checks(qc.css_code(HAMMING[:2].tolist(), HAMMING.tolist()))
    assert checks(qc.css_code(write("x", HAMMING[:2]), str(write("z", HAMMING)))) == expected
    (tmp_path / "c.toml").write_text(f'dimension = 2\nhx = "x.{suffix}"\nhz = "z.{suffix}"')
    assert checks(qc.load_code(tmp_path / "c.toml")) == expected
    both = write("both", np.kron(np.eye(2, dtype=int), HAMMING))
    assert checks(qc.load_code(both, dimension=2)) == checks(qc.load_code("steane"))


@pytest.mark.parametrize(
    "kind", [scipy.sparse.csr_matrix, scipy.sparse.coo_array, scipy.sparse.dok_array, iter, tuple]
)
def test_matrices_may_be_sparse_or_any_sequence_of_rows(kind):
    assert checks(qc.css_code(kind(HAMMING), kind(HAMMING))) == checks(qc.load_code("steane"))


def test_an_entry_outside_the_dimension_is_named(tmp_path):
    (tmp_path / "c.toml").write_text("dimension = 2\nhz = [[1, 2, 0], [0, 1, 2]]")
    with pytest.warns(qc.Notice, match="hz has the entry 2 in row 1, column 2.* read as 0"):
        assert checks(qc.load_code(tmp_path / "c.toml")) == ["Z I I", "I Z I"]
    with warnings.catch_warnings(action="error"):
        assert checks(qc.css_code([], [[1, -1, 0]])) == ["Z Z I"]


def test_a_matrix_that_mixes_x_and_z_may_be_hz_alone():
    with pytest.warns(qc.Notice, match="hz or hx alone, on 4 qudits"):
        assert checks(qc.load_code(np.ones((1, 4)), dimension=2)) == ["Y Y"]


def test_a_field_named_in_a_file_is_the_dimension(tmp_path):
    (tmp_path / "h.mtx").write_text(BANNER + "% Field: GF(3)\n1 2 2\n1 1 1\n1 2 2\n")
    (tmp_path / "c.toml").write_text('hz = "h.mtx"')
    assert checks(qc.load_code(tmp_path / "c.toml")) == ["Z Z^2"]
    with pytest.raises(qc.InputError, match="hz has dimension 3, but 2 was asked for"):
        qc.css_code([], tmp_path / "h.mtx", dimension=2)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("h.mtx", "1 2 1\n1 1 1", "line 1: expected a header"),
        ("h.mtx", BANNER.replace("integer", "complex") + "1 1 0", "integer, real or pattern"),
        ("h.mtx", BANNER + "% Field: GF(2^2)\n1 2 0", r"GF\(4\)"),
        ("h.mtx", BANNER + "999999999 999999999 1\n1 1 1", "line 2: .* past the limit"),
        ("h.mtx", BANNER + "1 2 2\n1 1 1", "promises 2 entries, but 1 follow"),
        ("h.mtx", BANNER + "1 2 1\n1 1 1\n1 2 1", "promises 1 entries, but more"),
        ("h.mtx", BANNER + "1 2 1\n0 1 1", "both count from 1"),
        ("h.mtx", BANNER + "1 2 2\n1 1 1\n1 2", "line 4: expected 3 numbers"),
        ("h.mtx", BANNER + "1 2 1\n1 1 0.5", "whole numbers, not 0.5"),
        ("h.alist", "99999 3\n", "past the limit"),
        ("h.alist", "2 1 4\n", r"GF\(4\)"),
        ("h.alist", "2 1\n1 2\n1 1\n2\n1\n1\n", "ends before"),
        ("h.alist", "2 1\n1 2\n1 1\n2\n1\n2\n1 2", "line 6: its indices must be from 1 to 1"),
        ("h.alist", "2 1\n1 1\n1 0\n1\n1\n0\n2", "do not give the same matrix"),
        ("h.txt", "hx:\n1 1\nhz:\n1 1", "one kind alone"),
        ("h.npz", "", "save the matrix as .npy"),
    ],
)
def test_bad_matrix_files_are_refused_with_the_place(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(qc.InputError, match=f"hz: .*{name}: .*{cause}"):
        qc.css_code([], tmp_path / name)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        *((unknown, "must be a list of rows.*scipy.sparse") for unknown in (None, 3, {1: 1}, b"1")),
        *((rows, "must be a list of rows") for rows in (["11"], [{1, 2}], np.ones(2), [iter("1")])),
        *(([[1, x]], "whole numbers") for x in (0.5, np.nan, np.inf, 1j, "1", [1], 10**30, None)),
        (scipy.sparse.coo_array((10**9, 10**9)), "past the limit"),
        (itertools.repeat([1, 1]), "past the limit"),
    ],
)
def test_what_is_no_check_matrix_is_refused(matrix, cause):
    with pytest.raises(qc.InputError, match=f"hx: .*{cause}"):
        qc.css_code(matrix, [])


@pytest.mark.parametrize(
    ("name", "text"),
    [("h.mtx", BANNER + "% c\n1 3 2\n1 1 1\n1 3 1\n"), ("h.alist", alist(HAMMING))],
    ids=["mtx", "alist"],
)
def test_fuzzed_matrix_files_are_read_or_refused(tmp_path, name, text):
    rng, read = random.Random(name), 0
    for _ in range(300):
        at = rng.randrange(len(text))
        piece = rng.choice([*"0129 \n\t%#-.e²\f", "", "nan", "9" * 30])
        (tmp_path / name).write_text(text[:at] + piece + text[at + rng.randrange(3) :], "utf-8")
        with (
            contextlib.suppress(qc.InputError),
            warnings.catch_warnings(action="ignore", category=qc.Notice),
        ):
            read += bool(qc.css_code([], tmp_path / name))
    assert 0 < read < 300


def test_a_first_row_that_counts_up_is_a_check_in_a_dimension_that_holds_it(tmp_path):
    rows, table, file = [[0, 1, 2, 3, 4], [1] * 5], tmp_path / "h.txt", tmp_path / "c.toml"
    table.write_text("0 1 2 3 4\n1 1 1 1 1")
    (tmp_path / "h.mtx").write_text(
        BANNER + "% Field: GF(5)\n1 5 5\n" + "".join(f"1 {c} 1\n" for c in range(1, 6))
    )
    file.write_text('dimension = 5\nhx = """\n0 1 2 3 4\n1 1 1 1 1\n"""\nhz = "h.txt"')
    with pytest.warns(qc.Notice, match="line 1 was read as a generator"):
        codes = qc.css_code(table, table, dimension=5), qc.load_code(file)
    with pytest.warns(qc.Notice, match="line 1 was read as a generator"):
        assert qc.css_code(table, tmp_path / "h.mtx").k == 2
    assert checks(codes[0]) == checks(codes[1]) == checks(qc.css_code(rows, rows, dimension=5))
    assert qc.css_code(table, [], dimension=3).k == 4


@pytest.mark.parametrize(("n", "d"), [(5, 5), (3, 3), (4, 7)])
def test_the_header_that_pandas_writes_is_no_check(tmp_path, n, d):
    table, header, ones = tmp_path / "h.csv", ",".join(map(str, range(n))), ",".join("1" * n)
    for text in (f"{header}\n{ones}\n", f"name,{header}\n0,{ones}\n"):
        table.write_text(text)
        with pytest.warns(qc.Notice, match="line 1 was read as the numbers.*put a header row"):
            assert read_matrix(table, d=d).entries.tolist() == [[1] * n]
    assert read_matrix(table, d=2).entries.tolist() == [[1] * n]
    table.write_text(",".join(f"q{c}" for c in range(n)) + f"\n{header}\n{ones}\n")
    with pytest.warns(qc.Notice, match="line 2 was read as a generator"):
        assert read_matrix(table, d=d).entries.tolist() == [[*range(n)], [1] * n]


def test_gauge_entries_outside_the_dimension_get_a_notice():
    rows = np.kron(np.eye(2, dtype=int), [[1, 1, 0, 0], [0, 0, 1, 1]])
    rows[2:, 4:] = [[1, 0, 3, 0], [0, 1, 0, 1]]
    with pytest.warns(qc.Notice, match="the entry 3 in row 3, column 7"):
        assert qc.subsystem_code(rows, dimension=2).k == 1


def test_an_empty_npy_file_is_called_empty(tmp_path):
    np.save(tmp_path / "h.npy", np.zeros((0, 4)))
    with pytest.raises(qc.InputError, match=r"no entries, since its shape is \(0, 4\)"):
        read_matrix(tmp_path / "h.npy")
