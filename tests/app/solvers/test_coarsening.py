"""Multigrid's interpolations are the same however their rows are divided."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from fracplateau import Problem, Settings, meshes
from fracplateau.parallel import Team
from fracplateau.solvers.coarsening import interpolations
from fracplateau.solvers.resources import discretise


@pytest.mark.parametrize(
    ("domain", "h", "f", "degree"), [("lshape", 0.1, -1, 1), ("square", 0.15, "sign(x)", 2)]
)
def test_interpolations_do_not_depend_on_the_ranks(domain, h, f, degree):
    problem = Problem(getattr(meshes, domain)(h, 2), 0.25, f=f)
    discrete = discretise(problem, Settings(degree=degree), Team())

    def levels(ranks):
        ends = np.linspace(0, discrete.dofs, ranks + 1).astype(int)
        parts = [interpolations(discrete.space, discrete.numbering, slice(*each)) for each in pairwise(ends)]
        return [sparse.vstack([matrix for matrix, _ in level]) for level in zip(*parts, strict=True)]

    whole = levels(1)
    assert len(whole) >= 3
    for alone, divided in zip(whole, levels(16), strict=True):
        assert abs(alone - divided).max() < 1e-12
