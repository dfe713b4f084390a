import numpy as np
import pytest

from fracplateau.errors import InputError
from fracplateau.expressions import MAX_DEPTH, MAX_LENGTH, compile_expression

X = np.array([-2.0, -0.5, 0.0, 0.5, 3.0])
Y = np.array([1.0, -1.0, 2.0, 0.25, -4.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -(X**2)),
        (" -x ^ 2 + 1 ", 1 - X**2),
        ("2*x^2*y", 2 * X**2 * Y),
        ("2^-1", [0.5] * 5),
        ("sin(pi*x) + np.cos(y)", np.sin(np.pi * X) + np.cos(Y)),
        ("−x² × π", -(X**2) * np.pi),
        ("r", np.hypot(X, Y)),
        ("x>0 & y>0", [0, 0, 0, 1, 0]),
        ("x>0 | y>0 & x<-1", [1, 0, 0, 1, 1]),
        ("x > 0 && y > 0 || x == 0", [0, 0, 1, 1, 0]),
        ("not x > 0 and y > 0", [1, 0, 1, 0, 0]),
        ("~(x > 0) * 2", [2, 2, 2, 0, 0]),
        ("-1 < x <= 0.5", [0, 1, 1, 1, 0]),
        ("(x > 0) + (y > 0)", [1, 0, 1, 2, 1]),
        ("(x > 0) - (x < 0)", np.sign(X)),
        ("-(x > 0)", [0, 0, 0, -1, -1]),
        ("where(x > 0, sqrt(x), -1)", [-1, -1, -1, 0.5**0.5, 3**0.5]),
        ("1 if x > 0 else y", [1, -1, 2, 1, 1]),
        ("max(x, y, 0.3) + min(x, 0)", [-1, -0.2, 2, 0.5, 3]),
        ("atan2(y, x)", np.arctan2(Y, X)),
        ("9**9**9", [np.inf] * 5),
        ("1/0", [np.inf] * 5),
        ("1" + "0" * 400, [np.inf] * 5),
        ("(-8)**0.5", [np.nan] * 5),
        ("+".join(["x"] * MAX_DEPTH), MAX_DEPTH * X),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_values(text, expected):
    np.testing.assert_allclose(compile_expression(text, 2, "g")(X, Y), expected, rtol=1e-15)


def test_radius_in_one_dimension():
    assert compile_expression("r", 1, "g")(X).tolist() == np.abs(X).tolist()


def test_result_is_not_the_argument():
    assert not np.shares_memory(compile_expression("x", 1, "g")(X), X)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("y", "no y in one dimension"),
        ("sinn(x)", "did you mean sin"),
        ("X", "did you mean x"),
        ("sin", "needs brackets"),
        ("2x", "as in 2\\*x"),
        ("2(x + 1)", "write \\*"),
        ("x(1 - x)", "to multiply"),
        ("0,25", "decimals"),
        ("(x", "brackets do not match"),
        ("|x|", "abs"),
        ("g = x", "right-hand side"),
        ("x # 2", "'#'"),
        ("where(x > 0, 1)", "3 arguments, not 2"),
        ("2*(x > 0) & (x < 1)", "comparisons only"),
        ("~x > 0", "comparisons only"),
        ("1j", "only numbers"),
        ("x.real", "only numbers"),
        ("x[0]", "only numbers"),
        ("'x'", "only numbers"),
        ("lambda: 1", "only numbers"),
        ("sin(x, out=x)", "only numbers"),
        ("print(1)", "unknown name"),
        ("1" * (MAX_LENGTH + 1), "limit"),
        ("+".join(["x"] * (MAX_DEPTH + 1)), "nest"),
        ("+".join(["x"] * 4900), "nest"),
        ("(" * 1000 + "x" + ")" * 1000, "nest"),
        ("-" * 9000 + "x", "nest"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=f"^f = .*{cause}"):
        compile_expression(text, 1, "f")
