import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lapht.errors import InputError
from lapht.scattering.expressions import parse

E, Q2 = 0.7, 0.3


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-E**2 + 2^-1 * 1e1 / .5 − lambda", -0.49 + 10 - 2),
        ("sqrt(q2) * cot(E) * exp(log(pi))", Q2**0.5 / np.tan(E) * np.pi),
        ("breit_wigner(lambda, 5)", 6 * np.pi * E * (4 - E**2) / 25),
        ("effective_range(-4)", -0.25),
        ("effective_range(-4, 3, 5, 7)", -0.25 + 1.5 * Q2 + 5 * Q2**2 + 7 * Q2**3),
        ("adler_zero(0.1, 2, 3)", E * (2 + 3 * Q2) / (E**2 - 0.1)),
        ("pole(2, 3) + pole(1, 2, 5) + polynomial(1, 2, 3)", 9 / 3.51 + 10 / 0.51 + 1 + 2 * E**2 + 3 * E**4),
    ],
)
def test_arithmetic_and_named_forms(text, value):
    assert parse(text)({"E": np.array(E), "q2": np.array(Q2), "lambda": np.array(2.0)}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('true')", "has no meaning"),
        ("open(E)", "there is no function 'open'"),
        ("E.real", "has no meaning"),
        ("E if E else E", "is not arithmetic"),
        ("2E", "write each \\* out"),
        ("E // 2", "is not arithmetic"),
        ("1, 2", "is not arithmetic"),
        ("sqrt(*E)", "is not arithmetic"),
        ("", "is not arithmetic"),
        ("1e999", "too large"),
        ("-" * 100 + "E", "nested over"),
        ("E+" * 1001 + "E", "may have 2000 characters"),
        ("tan(" * 20 + "E" + ")" * 20, "over 1000 terms"),
        ("breit_wigner(1)", "takes \\(M, g\\)"),
        ("pole(1, 2)", "gives `k`, and stands under `inverse_k`"),
    ],
)
def test_what_is_not_arithmetic_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse(text, "inverse_k")


@given(st.lists(st.sampled_from([*"E9+-*/^(),. ", "**", "sqrt", "pole", "1e308", "é"]), max_size=25).map("".join))
def test_any_text_is_refused_or_gives_a_number(text):
    try:
        expression = parse(text)
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert expression(dict.fromkeys(expression.names, np.array(2.0))).dtype == float
