from functools import cache

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import PAIR

CODE = qc.load_code("trit-flip")


@cache
def memory():
    return qc.compile(CODE.memory(basis="z"))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: qc.verify(CODE),
        lambda: qc.verify(qc.compile(CODE), noise=0.01),
        lambda: qc.concatenate("bit-flip", "phase-flip"),
        lambda: qc.Decoder(CODE),
        lambda: qc.Decoder(qc.compile(CODE.memory())).decode([2, 1]),
        lambda: qc.check_faults(CODE),
        lambda: qc.css_code([1, 1, 1, 1], None),
        lambda: qc.CircuitBuilder(3),
        lambda: qc.CircuitBuilder([2, 2], ancillas=1),
        lambda: qc.CircuitBuilder([2], names=5),
        lambda: qc.CircuitBuilder([2]).measure(0, "a").reset(0, when=[("a", 1)]),
        lambda: qc.compile(CODE, passes="route"),
        lambda: CODE.cycle(inject=np.eye(3)),
        lambda: CODE.cycle(inject=[(np.eye(3), 0)]),
        lambda: qc.load_code([[1, 1]], dimension=2),
        lambda: CODE.memory(flags="never"),
        lambda: CODE.memory(np.array(2.7)),
        lambda: CODE.memory(np.array([1, 2])),
        lambda: CODE.memory(delay_ns=np.array([1.0, 2])),
        lambda: CODE.memory(qudit=np.array([0, 1])),
        lambda: CODE.cycle(inject=[(qc.gates.x(3), 0, 1)]),
        lambda: CODE.cycle(inject=[(qc.gates.x(3),)]),
        lambda: qc.compile(CODE, from_zero=[0]),
        lambda: qc.compile(CODE, passes=3),
        lambda: qc.compile(CODE, passes=[("a",)]),
        lambda: qc.compile(CODE, passes=[("a", 3)]),
        lambda: qc.default_passes(2, seed=-1),
        lambda: qc.default_passes(2, seed="a"),
        lambda: qc.load_target(PAIR, changes="dt_ns=1"),
        lambda: qc.load_target(PAIR, changes={1: 2}),
        lambda: qc.load_target(PAIR, changes=[("dt_ns", 1)]),
        lambda: qc.load_program(None),
        lambda: memory().save(None),
        lambda: qc.verify(memory(), precision="0.1"),
        lambda: qc.verify(memory(), postselect="never"),
        lambda: qc.sample(memory(), 1, records="levels"),
        lambda: qc.decode(memory(), [], fit="never"),
        lambda: qc.sweep(CODE, PAIR, out=None),
        lambda: qc.sweep(CODE, PAIR, out="unused", scales="2"),
        lambda: qc.sweep(CODE, PAIR, out="unused", vary="dt_ns=1"),
        lambda: qc.sweep(CODE, PAIR, out="unused", heralds="never"),
    ],
)
def test_natural_mistakes_say_what_was_wanted(mistake):
    with pytest.raises(qc.InputError, match="must"):
        mistake()


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: qc.compile(CODE.memory(), flags=True), "give it to code.part(part, flags=...)"),
        (lambda: CODE.memory(shots=100), "qc.verify(program, shots=...)"),
        (lambda: qc.sweep([], [], target="x"), "did you mean 'targets'?"),
        (lambda: CODE.cycle(round=2), "did you mean 'rounds'?"),
        (lambda: qc.compile(CODE, no_fusing=True), "did you mean 'fusing'?"),
        (lambda: qc.load_target("transmon-line", t1=5), "it takes source, changes"),
        (lambda: qc.check_faults(qc.compile(CODE), flags=True), "code.part(part, flags=...)"),
    ],
)
def test_a_wrong_keyword_is_told_where_it_belongs(mistake, advice):
    with pytest.raises(TypeError) as raised:
        mistake()
    assert isinstance(raised.value, qc.InputError)
    assert advice in str(raised.value)
    assert "shots, shots=" not in str(raised.value)


def test_a_truth_value_is_read_as_it_is_meant():
    for value in (False, 0, None, np.False_, "no", "False"):
        assert CODE.memory(flags=value, ancillas=2).flags is False
    for value in (True, 1, np.True_, "yes"):
        assert CODE.memory(flags=value, ancillas=2).flags is True


def test_ancillas_that_coherent_recovery_ignores_get_a_notice():
    with pytest.warns(qc.Notice, match="`ancillas` is ignored"):
        CODE.cycle(recovery="coherent", ancillas=1)


def test_a_single_value_stands_for_a_list(tmp_path):
    decoder, records = qc.Decoder(memory()), dict.fromkeys(memory().native.records, 0)
    assert decoder.decode(records, leaked=None) == decoder.decode(records, leaked="m0") == [0]
    with pytest.raises(qc.InputError, match="no record 3"):
        decoder.decode(records, leaked=3)
    with pytest.raises(qc.InputError, match="unknown export to a file 3"):
        memory().save(tmp_path, exports=3)
