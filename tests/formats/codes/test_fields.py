"""A code over GF(p^m) becomes one on m qudits for each symbol."""

import itertools

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.formats.codes.fields import Field


@pytest.mark.slow
@pytest.mark.parametrize(("order", "polynomial"), [(4, None), (8, "x^3 + x^2 + 1"), (9, None)])
def test_operators_commute_as_the_field_s_trace_says(order, polynomial):
    import galois

    kind = galois.GF(order, irreducible_poly=polynomial, compile="python-calculate")
    field, root = Field.of(kind), kind(kind.characteristic)
    x, z = kind.Random((1, 3), seed=1), kind.Random((1, 3), seed=2)
    ours = field.expanded(np.asarray(x), are_z=False) @ field.expanded(np.asarray(z), are_z=True).T
    for i, j in itertools.product(range(field.degree), repeat=2):
        assert ours[i, j] % field.p == (root ** (i + j) * (x[0] * z[0]).sum()).field_trace()


@pytest.mark.slow
def test_codes_over_gf_4():
    import galois
    from qldpc import codes

    check = galois.GF(4)([[1, 2, 3]])  # 1 + r^2 + r^4 = 0
    with pytest.warns(qc.Notice, match=r"GF\(4\), so each symbol became 2"):
        found = [
            qc.css_code(check, check),
            qc.load_code(codes.CSSCode(check, check)),
            qc.load_code(np.vstack([np.hstack([check, 0 * check]), np.hstack([0 * check, check])])),
        ]
    for code in found:
        assert (code.n, code.k, code.dimension, code.describe()["distance"]) == (6, 2, 2, 2)
    gauge = np.zeros((4, 8), int)
    gauge[:2, :4], gauge[2:, 4:] = [[1, 1, 0, 0], [0, 0, 1, 1]], [[2, 0, 2, 0], [0, 1, 0, 1]]
    with pytest.warns(qc.Notice, match=r"GF\(4\), so each symbol became 2"):
        code = qc.subsystem_code(galois.GF(4)(gauge), dimension=2)
    assert (code.n, code.k) == (8, 2)
    with pytest.raises(qc.InputError, match="has dimension 2, but 3 was asked for"):
        qc.subsystem_code(galois.GF(4)(gauge), dimension=3)
