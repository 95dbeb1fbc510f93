"""What a notebook shows of each public value."""

import pytest

import qudit_compiler as qc
from tests.helpers import device, grid
from tests.report.test_html import Page

CODE = qc.load_code("trit-flip")


@pytest.fixture(scope="module")
def values():
    target = qc.load_target("transmon-line")
    program = qc.compile(CODE.memory(2, basis="z"))
    noise = "depolarizing:0.01"
    builder = qc.CircuitBuilder([3, 3])
    builder.add(qc.gates.csum(3), 0, 1)
    return {
        "Code": CODE,
        "Request": CODE.cycle(),
        "Target": target,
        "Circuit": builder.build("sum"),
        "Program": program,
        "Report": qc.verify(program, noise=noise, shots=500),
        "DecodedShots": qc.decode(program, qc.sample(program, 500, noise=noise), noise=noise),
    }


def test_each_repr_is_one_short_line(values):
    for kind, value in values.items():
        assert repr(value).startswith(f"<{kind}")
        assert len(repr(value)) <= 120
        assert "\n" not in repr(value)


@pytest.mark.parametrize("kind", ["Request", "Target", "Circuit", "Program", "Report"])
def test_pictures(values, kind):
    assert "svg" in Page(values[kind]._repr_html_()).tags


def test_a_picture_of_a_large_target_says_that_it_is_cut():
    assert "200 of the 225 sites are shown." in Page(device(grid(15, 15))._repr_html_()).text


def test_a_long_product_is_drawn_in_full():
    name = "X^4Z^3SF†SMul(2)"
    circuit = (
        qc.CircuitBuilder([5]).add(qc.gates.matrix(qc.gates.x(5).matrix, [5], name), 0).build()
    )
    assert "X⁴Z³SF†SMul(2)" in Page(circuit._repr_html_()).pieces


def test_a_name_stays_text():
    name = "<script>alert(1)</script>"
    target = qc.load_target("ion-chain", changes={"name": name})
    for value in (target, qc.CircuitBuilder([3]).build(name)):
        page = Page(value._repr_html_())
        assert "script" not in page.tags
        assert name in page.text


def test_a_memory_is_drawn_with_the_gates_that_prepare_its_state():
    zero, one = (Page(CODE.memory(basis="z", state=state)._repr_html_()) for state in (0, 1))
    assert (zero.pieces.count("X"), one.pieces.count("X")) == (0, 3)


def test_a_large_request_is_not_drawn():
    assert qc.load_code("surface-7").memory()._repr_html_() is None
