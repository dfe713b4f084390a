"""Tall walls beside tiny cells, which magnify every error in the forces on them."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.tall_walls import allow_for_rounding
from fracplateau.driver import steps
from fracplateau.studies.accurate import zoomed


def tall(smallest):
    return Problem(zoomed(meshes.interval(64), [-1, 1], smallest), 0.48, "300*sign(x)")


@pytest.fixture(scope="module")
def mild():
    """Its wall cells are too large to magnify much."""
    return solve(tall(1e-3), Settings(degree=2, accuracy=4))


@pytest.mark.parametrize("smallest", [1e-3, 1e-5, 1e-7])
def test_the_jump_does_not_depend_on_the_wall_cell(mild, smallest):
    found = solve(tall(smallest), Settings(degree=2))
    np.testing.assert_allclose(found.jump.values, mild.jump.values, rtol=1e-4)
    assert found.error is not None and not found.warnings


@pytest.mark.parametrize("s", [0.45, 0.48])
def test_a_tall_wall_meets_a_tight_target(s):
    found = solve(Problem(meshes.interval(32), s, "100*sign(x)"), Settings(target_error=1e-5))
    assert found.converged and found.error <= 1e-5
    assert abs(found.jump.values.sum()) < 1e-5 * found.scale


def test_a_wall_that_may_slip_is_warned_of_and_its_error_covers_the_slip(mild, monkeypatch):
    # Here rounding alone decides whether Newton's steps end, so the guess is taken as the solution.
    monkeypatch.setattr(
        steps, "_iterate", lambda discrete, settings, progress: setattr(progress, "converged", True)
    )
    found = solve(tall(1e-9), Settings(degree=2, accuracy=4), initial=mild)
    (warning,) = found.warnings
    assert "rounding errors may move the jump" in warning and "9.3e-10 wide" in warning
    found.jump.values[:] = mild.jump.values / 2
    found.jump.errors, found.errors = np.zeros(2), {"jump": 0.0}
    allow_for_rounding(found)
    assert found.jump.errors == pytest.approx(np.abs(mild.jump.values) / 2, rel=0.1)
    assert found.errors["jump"] == pytest.approx(found.jump.errors.max() / found.scale)
