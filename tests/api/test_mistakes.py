import numpy as np
import pytest

import qudit_compiler as qc

CODE = qc.load_code("trit-flip")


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
