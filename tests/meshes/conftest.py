"""Small meshes and mesh files for the tests of reading."""

import importlib.util
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

from fracplateau.meshes import Mesh, reading


@pytest.fixture
def break_gmsh(tmp_path, monkeypatch):
    """Makes importing Gmsh raise the given error."""

    def with_error(error="ModuleNotFoundError('gmsh')"):
        folder = tmp_path / "broken"
        folder.mkdir()
        (folder / "gmsh.py").write_text(f"raise {error}")
        monkeypatch.syspath_prepend(folder)

    return with_error


@pytest.fixture
def grid():
    """The square (-2, 2)² in 8 × 8 squares, each cut by its rising diagonal, with Ω = (-1, 1)²."""
    x = np.linspace(-2, 2, 9)
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1).reshape(-1, 2)
    corner = np.arange(81).reshape(9, 9)[:-1, :-1].reshape(-1, 1, 1)
    cells = (corner + np.array([[0, 9, 10], [0, 10, 1]])).reshape(-1, 3)
    return Mesh(points, cells, (np.abs(points[cells].mean(axis=1)) < 1).all(axis=1))


@pytest.fixture
def write(tmp_path):
    """Writes one block of cells, with `tags` as Gmsh's physical groups or as region numbers."""

    def written(points, cells, name="mesh.msh", kind="triangle", tags=None, names=None, **data):
        points = np.array(points, dtype=float).reshape(len(points), -1)
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        contents = meshio.Mesh(points, [(kind, np.array(cells))], **data)
        if name.endswith(".msh"):
            tags = np.ones(len(cells), dtype=int) if tags is None else tags
            contents.cell_data |= {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
            dim = contents.cells[0].dim
            contents.field_data = {group: np.array([tag, dim]) for group, tag in (names or {}).items()}
            meshio.write(tmp_path / name, contents, "gmsh22", binary=False)
        else:
            if tags is not None:
                contents.cell_data["medit:ref" if name.endswith(".mesh") else "region"] = [tags]
            meshio.write(tmp_path / name, contents)
        return tmp_path / name

    return written


@pytest.fixture
def samples(tmp_path):
    """A copy of the sample files. Most hold the plate [0, 6] × [0, 2], with a left part x < 2."""
    return Path(shutil.copytree(Path(__file__).with_name("samples"), tmp_path / "samples"))


@pytest.fixture
def span(monkeypatch):
    """Reads a file, and gives Ω's least and greatest x and its area. To save time, no exterior is built."""
    monkeypatch.setattr(reading, "complete", lambda mesh, notify: mesh)

    def of(path, omega=None, **options):
        mesh = reading.read(path, omega, **options)
        x = mesh.points[mesh.boundary_nodes, 0]
        return pytest.approx((x.min(), x.max(), mesh.volumes[mesh.in_domain].sum()), rel=1e-12, abs=1e-12)

    return of


@pytest.fixture
def plate():
    """The plate's nodes and triangles, and the numbers 1 for the left part and 2 for the right."""
    points = np.array([(x, y) for y in (0.0, 1.0, 2.0) for x in (0, 1, 2, 4, 6)])
    corner = np.array([0, 1, 5, 6, 2, 3, 7, 8]).reshape(-1, 1, 1)
    return points, (corner + np.array([[0, 1, 6], [0, 6, 5]])).reshape(-1, 3), np.repeat([1, 2], 8)


@pytest.fixture(scope="session")
def needs_vtk():
    if not importlib.util.find_spec("vtkmodules"):
        pytest.skip("VTK is not installed")
