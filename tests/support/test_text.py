import pytest

import qudit_compiler as qc
from qudit_compiler.support import limits
from qudit_compiler.support.text import read_toml
from tests.helpers import PAIR

CLEAN = PAIR.read_text() + "# lifetimes in µs, née Müller\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        (PAIR.read_text() + "# время жизни\n").encode("cp1251"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  \n\n\t").replace(" = ", "\t=\u00a0").encode(),
        CLEAN.upper().replace('"TWO"', '" two "').encode(),
        CLEAN.replace("-0.2", "\u22120.2").encode(),
    ],
    ids=lambda data: str(len(data)),
)
def test_a_target_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "t.toml").write_bytes(data)
    assert qc.load_target(tmp_path / "t.toml").fields() == qc.load_target(PAIR).fields()


def test_a_code_page_outside_comments_is_a_guess_and_says_so(tmp_path):
    (tmp_path / "t.toml").write_bytes('name = "Müller"'.encode("cp1252"))
    with pytest.warns(qc.Notice, match="line 1 .* Windows-1252"):
        assert read_toml(tmp_path / "t.toml") == {"name": "Müller"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"a = 1\nA = 2", "twice"),
        (b"a = 1\nb = = 2", "line 2"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a" + b".a" * 100_000 + b" = 1", "nested too deeply"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text file"),
        (b"#" * (limits.TABLE_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=range(6),
)
def test_errors_name_the_file_and_the_cause(tmp_path, data, cause):
    (tmp_path / "t.toml").write_bytes(data)
    with pytest.raises(qc.InputError, match=rf"t\.toml: .*{cause}"):
        read_toml(tmp_path / "t.toml")


def test_a_long_list_of_decimals_is_no_deep_key(tmp_path):
    (tmp_path / "t.toml").write_text(f"a = {[0.5] * 500}")
    assert len(read_toml(tmp_path / "t.toml")["a"]) == 500


@pytest.mark.parametrize("mark", ['"', "'", '"' * 3, "'" * 3])
def test_dots_in_a_string_are_no_deep_key(tmp_path, mark):
    value = ("a\n" if len(mark) > 1 else "") + "a." * 70
    (tmp_path / "t.toml").write_text(f"# it's\na = {mark}{value}{mark}")
    assert read_toml(tmp_path / "t.toml") == {"a": value}
    (tmp_path / "t.toml").write_text(f"a = {mark}#{mark}\n" + '"#".' * 70 + "b = 1")
    with pytest.raises(qc.InputError, match="a key is nested too deeply"):
        read_toml(tmp_path / "t.toml")
