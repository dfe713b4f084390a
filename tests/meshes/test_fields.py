import numpy as np
import pytest

from fracplateau.meshes import MeshError
from fracplateau.meshes.fields import read_field


@pytest.fixture
def saved(grid, write):
    x, y = grid.points.T
    points = {"g": 1 + x - 2 * y, "wind": np.c_[x, y, x]}
    cells = {"f": [np.where(grid.in_domain, 3, -1)], "part": [np.where(grid.in_domain, 0.1, np.nan)]}
    return write(grid.points, grid.cells, "data.vtu", point_data=points, cell_data=cells)


def test_a_point_field_is_linear_inside_and_nearest_outside(saved):
    g = read_field(saved, "g")
    x, y = np.random.default_rng(0).uniform(-5, 5, (2, 30, 20))
    np.testing.assert_allclose(g(x, y), 1 + x.clip(-2, 2) - 2 * y.clip(-2, 2), rtol=0, atol=1e-14)
    assert g(1e9, 0.3) == pytest.approx(2.4)
    assert g(np.empty(0), np.empty(0)).shape == (0,)
    assert g.__name__ == "field g of data.vtu"


def test_a_cell_field_is_constant_in_each_cell(saved):
    x = np.array([0.0, 0.99, 1.01, 7.0])
    assert read_field(saved, "f")(x, 0.2).tolist() == [3, 3, -1, -1]
    assert read_field(saved, "part")(x, 0.2).tolist() == [0.1] * 4


def test_a_field_on_a_line(write):
    path = write([0, 1, 3], [(0, 1), (2, 1)], "a.vtu", "line", point_data={"g": np.array([5.0, 7.0, 1.0])})
    assert read_field(path, "g")(np.array([-9, 0.5, 2, 9])) == pytest.approx([5, 6, 4, 1])


def test_a_gmsh_field_may_list_its_nodes_in_any_order(needs_gmsh, write):
    path = write([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    view = '$NodeData\n1\n"g"\n1\n0.0\n3\n0\n1\n3\n3 30\n1 10\n2 20\n$EndNodeData\n'
    path.write_text(path.read_text() + view)
    assert read_field(path, "g")(np.array([0, 1, 0]), np.array([0, 0, 1])) == pytest.approx([10, 20, 30])


def test_unusable_fields(saved):
    with pytest.raises(MeshError, match=r"no field 'G'.*'g' \(on points\).*'f' \(on cells\)"):
        read_field(saved, "G")
    with pytest.raises(MeshError, match="3 components"):
        read_field(saved, "wind")
