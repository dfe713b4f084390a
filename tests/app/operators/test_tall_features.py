"""A feature of g pulls with all its force once it is steep from Ω. More height must not change the rest."""

import pytest

from fracplateau import Problem, Settings, meshes, solve

QUADRATIC = Settings(degree=2)


@pytest.mark.parametrize("mild", ["(r > 1.38)", "3*(r > 4.3)", "sin(9*r)", "exp(-((r - 1.06)/0.05)**2)"])
@pytest.mark.parametrize("settings", [QUADRATIC, Settings(target_error=1e-4)], ids=["plain", "target"])
def test_a_tall_step_hides_no_other_feature(mild, settings):
    lower, taller = (
        solve(Problem(meshes.radial(3, 16, 2), 0.23, f"{mild} + {height}*(abs(r - 2.07) < 0.15)"), settings)
        for height in (100, 3e7)
    )
    assert taller(0.0) == pytest.approx(lower(0.0), rel=1e-5)


@pytest.mark.parametrize(
    "tall",
    ["2e6*exp(-((r - 1.85)/0.1)**2)", "1e7*exp(-((r - 233)/16)**2)", "8e6*maximum(r - 16, 0)**2*(r < 22)"],
)
def test_the_top_of_a_tall_feature_may_be_cut_off(tall):
    whole, capped = (
        solve(Problem(meshes.radial(3, 16, 2), 0.2, g), QUADRATIC) for g in (tall, f"minimum({tall}, 100*r)")
    )
    assert whole(0.0) == pytest.approx(capped(0.0), rel=1e-5)


@pytest.mark.parametrize(
    ("s", "g", "error"),
    [
        (0.36, "3*(r > 4.3) + 7e6*(abs(r - 2.07) < 0.15)", 1e-3),
        (0.19, "5e7*(abs(r - 8.42) < 0.842)", 1e-3),
        (0.19, "1e8*exp(-((r - 102)/7.14)**2)", 1e-3),
        (0.28, "2550*exp(-((r - 73)/5.11)**2)", 1e-3),
        (0.29, "2.5e5*maximum(r - 137, 0)**2*(r < 192)", 4e-3),
    ],
)
def test_tall_rings_pull_in_the_plane_as_they_do_in_the_radius(s, g, error):
    planar, radial = (
        solve(Problem(mesh, s, g), QUADRATIC) for mesh in (meshes.disk(0.3, 2), meshes.radial(2, 16, 2))
    )
    assert planar((0, 0)) == pytest.approx(radial(0.0), rel=error)
