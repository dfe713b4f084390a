import signal
import subprocess
import sys

import meshio
import numpy as np
import pytest

from fracplateau.meshes import MeshError
from fracplateau.meshes.numbering import canonical
from fracplateau.meshes.reading import read

NAMES = {"Omega": 1, "air": 2}
SCRIPT = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Disk(2) = {0, 0, 0, 3};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Mesh.MeshSizeMax = 0.7;
Physical Surface(7) = {1, 2};
Physical Surface("omega", 8) = {1};
Physical Surface(9) = {1};
Physical Curve("rim", 8) = {1};
"""
SAVE = """
import gmsh
gmsh.initialize()
gmsh.open("model.geo")
gmsh.model.mesh.generate(2)
for option in ("Binary", "SaveAll", "SaveParametric"):
    gmsh.option.setNumber("Mesh." + option, 1)
    gmsh.write(option + ".msh")
    gmsh.option.setNumber("Mesh." + option, 0)
for name in ("plain.msh", "plain.bdf", "plain.off"):
    gmsh.write(name)
gmsh.model.mesh.setOrder(3)
gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
gmsh.write("cubic22.msh")
"""


def assert_same(mesh, expected):
    expected = canonical(expected)
    np.testing.assert_array_equal(mesh.cells, expected.cells)
    np.testing.assert_array_equal(mesh.in_domain, expected.in_domain)
    np.testing.assert_allclose(mesh.points, expected.points, rtol=0, atol=1e-14)


def area(mesh):
    return mesh.volumes[mesh.in_domain].sum()


@pytest.fixture
def tags(grid):
    return np.where(grid.in_domain, 1, 2)


@pytest.fixture
def saved(grid, write, tags):
    return write(grid.points, grid.cells, tags=tags, names=NAMES)


@pytest.fixture(scope="module")
def from_gmsh(needs_gmsh, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    (folder / "model.geo").write_text(SCRIPT)
    subprocess.run([sys.executable, "-c", SAVE], cwd=folder, check=True, capture_output=True)
    return folder


def test_a_complete_mesh_is_read_in_silence_without_gmsh(grid, saved, break_gmsh, capfd):
    break_gmsh()
    capfd.readouterr()
    notices = []
    assert_same(read(saved, notify=notices.append), grid)
    assert (notices, *capfd.readouterr()) == ([], "", "")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.mesh"])
def test_region_numbers_of_other_formats(grid, write, tags, name):
    assert_same(read(write(grid.points, grid.cells, name, tags=tags), "1"), grid)


@pytest.mark.parametrize("name", ["a.inp", "a.vtu"])
def test_named_sets(grid, write, name):
    sets = {"air": [np.flatnonzero(~grid.in_domain)], "omega": [np.flatnonzero(grid.in_domain)]}
    assert_same(read(write(grid.points, grid.cells, name, cell_sets=sets)), grid)


def test_a_field_of_flags_marks_the_domain(grid, write):
    flags = {"in_domain": [grid.in_domain.astype(np.int8)]}
    assert_same(read(write(grid.points, grid.cells, "a.vtu", cell_data=flags)), grid)


def test_order_orientation_height_noise_and_stray_nodes_do_not_matter(grid, write, tags):
    random = np.random.default_rng(0)
    nodes, rows = random.permutation(81), random.permutation(128)
    points = np.vstack([grid.points[nodes] + random.uniform(-4e-16, 4e-16, (81, 2)), [9, 9]])
    cells = random.permuted(np.argsort(nodes)[grid.cells[rows]], axis=1)
    assert_same(read(write(np.c_[points, np.full(82, 5.0)], cells, tags=tags[rows], names=NAMES)), grid)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_doubled_nodes_are_glued(grid, write, tags, scale):
    notices = []
    path = write(scale * grid.points[grid.cells.ravel()], np.arange(384).reshape(-1, 3), tags=tags)
    mesh = read(path, "1", notices.append)
    mesh.points /= scale
    assert_same(mesh, grid)
    assert notices == ["glued 303 doubled nodes"]


def test_a_cell_in_two_groups_is_kept_once(grid, write, tags):
    both = np.concatenate([np.full(128, 3), tags])
    assert_same(read(write(grid.points, np.tile(grid.cells, (2, 1)), tags=both, names=NAMES)), grid)


def test_quadrilaterals_are_split_the_same_way_from_any_corner(grid, write, tags):
    quads = np.c_[grid.cells[::2], grid.cells[1::2, 2]]
    quads[::3] = np.roll(quads[::3], 1, axis=1)
    notices = []
    assert_same(read(write(grid.points, quads, kind="quad", tags=tags[::2]), "1", notices.append), grid)
    assert notices == ["split 64 quadrilaterals into triangles"]


def test_a_quadrilateral_with_a_repeated_node_is_a_triangle(grid, write, tags):
    assert_same(read(write(grid.points, grid.cells[:, [0, 1, 2, 2]], kind="quad", tags=tags), "1"), grid)


def test_a_concave_quadrilateral_is_split_through_its_reflex_corner(grid, write, tags):
    quads = np.c_[grid.cells[::2], grid.cells[1::2, 2]]
    grid.points[40] = (0.4, -0.4)
    mesh = read(write(grid.points, quads, kind="quad", tags=tags[::2]), "1")
    assert area(mesh) == pytest.approx(4, rel=1e-14)


def test_second_order_cells_are_reduced(grid, write, tags):
    middles = (grid.points[grid.cells] + grid.points[np.roll(grid.cells, -1, axis=1)]).reshape(-1, 2) / 2
    cells = np.c_[grid.cells, 81 + np.arange(384).reshape(-1, 3)]
    notices = []
    path = write(np.vstack([grid.points, middles]), cells, kind="triangle6", tags=tags)
    assert_same(read(path, "1", notices.append), grid)
    assert "reduced 128 cells" in notices[0]


def test_the_domain_is_chosen_by_name_or_number(write):
    lines = np.c_[np.arange(9), np.arange(1, 10)]
    path = write(np.arange(10), lines, kind="line", tags=np.repeat([1, 2, 3], [2, 3, 4]), names={"A b": 1})
    assert [area(read(path, omega)) for omega in ("A b", "a B", "1", "2", 3, "a b, 3")] == [2, 2, 2, 3, 4, 6]
    listed = r"'A b' \(number 1, 2 cells\), 2 \(3 cells\), 3 \(4 cells\)"
    with pytest.raises(MeshError, match="ambiguous.*" + listed):
        read(path)
    with pytest.raises(MeshError, match="no group of cells called 'c'.*" + listed):
        read(path, "c")


def test_remesh_refines_uniformly(saved):
    mesh = read(saved)
    assert mesh.remesh(1.0) is mesh and mesh.remesh(4.0) is mesh
    assert [len(mesh.remesh(factor).domain_cells) for factor in (0.5, 0.25)] == [128, 512]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_windows_editors(grid, saved, encoding):
    text = "\n" + saved.read_text().replace("Omega", "Fläche") + "\n\n"
    saved.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_same(read(saved, "fläche"), grid)


@pytest.mark.parametrize(
    "extension", ["msh", "vtu", "vtk", "mesh", "off", "ply", "stl", "obj", "inp", "nas", "dat", "wkt"]
)
@pytest.mark.parametrize("fraction", [0.02, 0.5, 0.9])
def test_truncated_files_are_refused(grid, write, extension, fraction):
    path = write(grid.points, grid.cells, "a." + extension)
    data = path.read_bytes()
    path.write_bytes(data[: int(fraction * len(data))].rstrip())
    with pytest.raises(MeshError, match=f"a.{extension}: .*truncated"):
        read(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", None, "No such file"),
        ("a.msh", " \n", "empty"),
        ("a.msh", "Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", r"no \$Elements"),
        ("a.txt", "0 0", "names no mesh format.*.vtu"),
        ("a.vtu", "0 0", "not in vtu format"),
    ],
)
def test_unusable_files(tmp_path, name, text, message):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(MeshError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "omega"),
    [
        ("model.geo", None),
        ("Binary.msh", None),
        ("SaveAll.msh", None),
        ("SaveParametric.msh", "8"),
        ("cubic22.msh", None),
        ("plain.msh", "9"),
    ],
)
def test_every_way_of_saving_gives_one_mesh(from_gmsh, name, omega, capfd):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    mesh = read(from_gmsh / name, omega)
    assert_same(mesh, read(from_gmsh / "plain.msh"))
    assert area(mesh) == pytest.approx(4, rel=1e-14)
    assert capfd.readouterr() == ("", "")
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]


@pytest.mark.parametrize("name", ["plain.bdf", "plain.off"])
def test_other_formats_as_gmsh_writes_them(from_gmsh, name):
    mesh = read(from_gmsh / name, "1,2" if name.endswith("bdf") else None)
    assert area(mesh) == pytest.approx(read(from_gmsh / "plain.msh").volumes.sum(), rel=1e-4)


def test_a_script_with_a_byte_order_mark_finds_what_it_includes(from_gmsh):
    (from_gmsh / "main.geo").write_text('Include "model.geo";\n', encoding="utf-8-sig")
    assert area(read(from_gmsh / "main.geo")) == pytest.approx(4, rel=1e-14)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("\nPoint(1) = {0, 0;\n", "line 2.*syntax error|syntax error.*line 2"),
        ('SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\n', "3D"),
        (SCRIPT + "Exit;\n", "Exit"),
    ],
    ids=["syntax", "3D", "exit"],
)
def test_unusable_scripts(needs_gmsh, tmp_path, script, message):
    (tmp_path / "a.geo").write_text(script)
    with pytest.raises(MeshError, match=message):
        read(tmp_path / "a.geo")


def test_med_groups(grid, tags, tmp_path):
    contents = meshio.Mesh(grid.points, [("triangle", grid.cells)], cell_data={"cell_tags": [-tags]})
    contents.cell_tags = {-1: ["all", "omega"], -2: ["all"]}
    contents.write(tmp_path / "a.med")
    assert_same(read(tmp_path / "a.med"), grid)
