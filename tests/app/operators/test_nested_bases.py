import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise


def test_slots_beyond_32_bits_are_refused_before_they_wrap_round():
    discrete = discretise(Problem(meshes.disk(0.3), 0.25), Settings(operator="hierarchical"), Team())
    with pytest.raises(MemoryError, match="use more ranks"):
        Assembler.of_graph(discrete).far.bases._reserve(np.array([2**31]))
