"""What Gmsh 5 writes in ways that Gmsh 4 did not. The samples are its own, so any version runs these."""

import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest

from fracplateau.meshes import MeshError, read, read_field

LEFT, RIGHT = (0, 2, 4), (2, 6, 8)
GMSH_4 = "GMSH_API_VERSION_MAJOR, __version__ = 4, '4.15.2'\ndef initialize(**options): pass"


@pytest.fixture
def needs_gmsh5(needs_gmsh):
    if subprocess.run(
        [sys.executable, "-c", "import gmsh; exit(gmsh.GMSH_API_VERSION_MAJOR < 5)"]
    ).returncode:
        pytest.skip("Gmsh 5 is not installed")


@pytest.mark.parametrize("name", ["msh42_field.msh", "msh42_binary.msh", "med6_plate.med.gz"])
def test_groups_are_read_without_gmsh(samples, span, break_gmsh, name):
    break_gmsh()
    assert [span(samples / name, omega) for omega in (None, "right")] == [LEFT, RIGHT]


def test_a_view_of_format_42(needs_gmsh5, samples):
    x, y = np.random.default_rng(0).uniform((0, 0), (6, 2), (50, 2)).T
    assert read_field(samples / "msh42_field.msh", "height")(x, y) == pytest.approx(x + 2 * y, rel=1e-13)


def test_gmsh_4_is_not_given_format_42(samples, span, tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text(GMSH_4)
    monkeypatch.syspath_prepend(tmp_path)
    assert span(samples / "msh42_field.msh") == LEFT
    with pytest.raises(MeshError, match=r"'height' cannot be read: Gmsh 5 is needed.*not 4\.15\.2"):
        read_field(samples / "msh42_field.msh", "height")


@pytest.mark.parametrize(
    ("old", "new"), [("1 1 30 \n", "1 1\n"), ("1 1 30 \n", "1 1 30 4\n"), ("4.2", "4.1")]
)
def test_entities_that_do_not_fit_their_format_are_not_guessed(samples, break_gmsh, old, new):
    break_gmsh()
    path = samples / "msh42_field.msh"
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(MeshError, match="Gmsh is needed"):
        read(path)


def test_polygons_beside_the_other_cells_are_not_dropped(samples):
    path = samples / "msh42_field.msh"
    path.write_text(path.read_text() + "$Polytopes\n1 1 99 99\n2 1 34 1\n0 6\n99 3 7 1 2\n0\n$EndPolytopes\n")
    with pytest.raises(MeshError, match="polygon.*triangulate"):
        read(path)


def test_polygons_of_a_script_are_refused(needs_gmsh5, samples):
    (samples / "dual.geo").write_text('Merge "ref_plate.msh";\nPlugin(DualMesh).Run;\n')
    with pytest.raises(MeshError, match="polygon.*triangulate"):
        read(samples / "dual.geo")


def test_groups_survive_a_polygon_in_a_legacy_vtk_file(needs_vtk, samples, span):
    assert [span(samples / "vtk_polygon_groups.vtk", omega) for omega in ("7", "8")] == [LEFT, RIGHT]


@pytest.mark.parametrize("interlaced", [(), ("COO",), ("NOD",), ("COO", "NOD", "CO")])
def test_each_array_of_a_med_file_has_its_own_order(plate, tmp_path, break_gmsh, interlaced):
    break_gmsh()
    points, cells, _ = plate
    path = tmp_path / "plate.med"
    meshio.Mesh(points, [("triangle", cells)], point_data={"height": points @ [1, 2]}).write(path)

    def store(name, array):
        if width := {"COO": 2, "NOD": 3, "CO": 1}.get(kind := name.rpartition("/")[2]):
            array.attrs["ILC"] = int(kind not in interlaced)
            if kind in interlaced:
                array[...] = array[...].reshape(width, -1).T.ravel()

    with h5py.File(path, "r+") as file:
        file.visititems(store)
    assert read_field(path, "height")(3.3, 0.4) == pytest.approx(4.1, rel=1e-13)
