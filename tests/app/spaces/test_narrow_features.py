"""Features of g within the cells on ∂Ω, beside a graph that is far flatter than g is elsewhere."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve

QUADRATIC = Settings(degree=2)


@pytest.mark.parametrize(
    ("s", "g", "error"),
    [
        (0.29, "exp(-((r - 1.04)/0.05)**2) + r - 1", 1e-3),
        (0.29, "exp(-((r - 1.04)/0.05)**2) + 300*(abs(r - 2.4) < 0.2)", 1e-2),
        (0.41, "0.06*maximum(1 - abs(r - 1.078)/0.04, 0) + 5*(abs(r - 2.4) < 0.2)", 1e-2),
        (0.32, "0.25*sqrt(abs(r - 1))", 1e-3),
    ],
)
def test_the_plane_agrees_with_the_radius(s, g, error):
    planar = solve(Problem(meshes.disk(0.3, 2), s, g), QUADRATIC)
    radial = solve(Problem(meshes.radial(2, 48, 2), s, g), QUADRATIC)
    of_u = abs(planar((0, 0)) - radial(0.0)) / radial.scale
    of_jump = np.abs(planar.jump.values - radial.jump.values).mean() / radial.scale
    assert of_u < min(error, planar.errors["u"]) and of_jump < planar.errors["jump"]
    assert not planar.warnings


def test_a_low_feature_too_narrow_for_the_strips_is_reported():
    g = "0.03*exp(-((r - 1.002)/0.001)**2) + 3*(r > 2)"
    (warning,) = solve(Problem(meshes.disk(0.3, 2), 0.4, g), QUADRATIC).warnings
    assert "cannot resolve" in warning
