"""All that Gmsh writes, its scripts, and its process."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from fracplateau.meshes import MeshError, read, read_field

LEFT, RIGHT, WHOLE = (0, 2, 4), (2, 6, 8), (0, 6, 12)
PLATE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 2};
Rectangle(2) = {2, 0, 0, 4, 2};
BooleanFragments{ Surface{1, 2}; Delete; }{}
MeshSize{:} = 1;
"""
GROUPS = """
Physical Surface("omega", 7) = {1};
Physical Surface(8) = {-2};
Physical Curve("omega", 8) = {1};
"""
SAVE = """
import gmsh
gmsh.initialize()
gmsh.open("plate.geo")
mesh, option = gmsh.model.mesh, gmsh.option.setNumber
def save(stem, extensions):
    for extension in extensions.split():
        gmsh.write(f"{stem}.{extension}")
mesh.generate(2)
save("plain", "msh msh1 msh2 msh3 msh40 msh41 unv med cgns inp m vtk mesh su2 stl ply2 key diff dat")
mesh.partition(3)
save("parts", "msh2 msh41")
option("Mesh.PartitionSplitMeshFiles", 1)
save("split", "msh")
option("Mesh.PartitionSplitMeshFiles", 0)
mesh.unpartition()
mesh.clear()
gmsh.model.removePhysicalGroups([(2, 8)])
gmsh.model.addPhysicalGroup(2, [2], 8)
gmsh.model.addPhysicalGroup(2, [1, 2], 9)
mesh.setRecombine(2, 2)
mesh.generate(2)
option("Mesh.Binary", 1)
save("binary", "msh2 msh41")
option("Mesh.Binary", 0)
nodes, xyz, _ = mesh.getNodes()
height = dict(zip(nodes, xyz[::3] + 2 * xyz[1::3]))
cells = [(tag, mesh.getElement(tag)) for tags in mesh.getElements(2)[1] for tag in tags][::-1]
for name, kind, tags, values in [
    ("nodal", "NodeData", nodes, [[height[node]] for node in nodes]),
    ("side", "ElementData", [tag for tag, _ in cells], [[10 * cell[3]] for _, cell in cells]),
    ("corner", "ElementNodeData", [tag for tag, _ in cells], [[height[n] for n in c[1]] for _, c in cells]),
]:
    view = gmsh.view.add(name)
    gmsh.view.addModelData(view, 0, "", kind, tags, values, numComponents=1)
    option("PostProcessing.SaveMesh", name == "nodal")
    option("Mesh.MshFileVersion", 4.1)
    gmsh.view.write(view, "views.msh", append=True)
"""


@pytest.fixture(scope="module")
def saved(needs_gmsh, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    (folder / "plate.geo").write_text(PLATE + GROUPS)
    done = subprocess.run([sys.executable, "-c", SAVE], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def script(needs_gmsh, tmp_path):
    def written(text):
        (tmp_path / "a.geo").write_text(text)
        return tmp_path / "a.geo"

    return written


@pytest.mark.parametrize(
    ("name", "omega", "expected"),
    [
        *(
            (f"plain.{ending}", None, LEFT)
            for ending in ["msh", "msh2", "msh3", "msh40", "msh41", "unv", "med", "cgns", "inp"]
        ),
        *((f"plain.{ending}", "8", RIGHT) for ending in ["msh1", "msh2", "msh3", "msh40", "msh41", "m"]),
        *((f"plain.{ending}", None, WHOLE) for ending in ["su2", "stl", "ply2"]),
        ("plain.vtk", "7", LEFT),
        ("plain.mesh", "1", LEFT),
        ("parts.msh2", None, LEFT),
        ("parts.msh41", "8", RIGHT),
        ("views.msh", "side=20", RIGHT),
        ("views.msh", None, LEFT),
    ],
)
def test_exports(saved, span, name, omega, expected):
    assert span(saved / name, omega) == expected


@pytest.mark.parametrize("name", ["binary.msh2", "binary.msh41"])
def test_groups_are_whole_without_gmsh(saved, span, break_gmsh, name):
    break_gmsh()
    assert [span(saved / name, omega) for omega in (None, "8", "9")] == [LEFT, RIGHT, WHOLE]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("plain.key", "LS-DYNA.*convert"),
        ("plain.diff", "Diffpack.*convert"),
        ("plain.dat", "Tochnog.*convert"),
        ("split_2.msh", "1 of 3 partitions"),
    ],
)
def test_other_exports_are_refused_by_name(saved, name, message):
    with pytest.raises(MeshError, match=message):
        read(saved / name)


@pytest.mark.parametrize("name", ["nodal", "corner"])
def test_views_on_triangles_and_quadrilaterals(saved, name):
    x, y = np.random.default_rng(0).uniform((0, 0), (6, 2), (50, 2)).T
    assert read_field(saved / "views.msh", name)(x, y) == pytest.approx(x + 2 * y, rel=1e-13)


def test_without_gmsh_only_views_in_order_are_read(saved, samples, break_gmsh):
    break_gmsh()
    assert read_field(saved / "views.msh", "nodal")(3.3, 0.4) == pytest.approx(4.1)
    path = samples / "ref_field.msh"
    assert read_field(path, "height")(3.3, 0.4) == pytest.approx(4.1)
    *lines, a, b, end = path.read_text().splitlines()
    path.write_text("\n".join([*lines, b, a, end]))
    with pytest.raises(MeshError, match="'height' cannot be read: Gmsh is needed"):
        read_field(path, "height")


def test_groups_within_one_entity_survive_a_view(needs_gmsh, samples, span):
    path = samples / "ref_field.msh"
    path.write_text(path.read_text().replace(" 2 2 2 2 ", " 2 2 2 1 "))
    assert span(path) == LEFT


def test_a_kind_of_cell_that_gmsh_skips_is_missed(needs_gmsh, samples):
    path = samples / "plate.unv"
    path.write_text(path.read_text().replace("        91", "        71", 1))
    with pytest.raises(MeshError, match="lists 36 cells, and 35|Gmsh could not"):
        read(path)


@pytest.mark.parametrize("name", ["ref_plate.geo", "ref_field.msh", "plate.unv"])
def test_no_neighbour_is_run(needs_gmsh, samples, span, name):
    for neighbour in (samples / f"{name}.opt", samples / f"{name}.vis"):
        neighbour.write_text(f'Printf("run") > "{samples}/trace";\nMesh.MeshSizeFactor = 0.1;\n')
    assert span(samples / name) == LEFT
    assert not (samples / "trace").exists()


@pytest.mark.parametrize("name", ["a.msh", "a.msh1", "a.unv", "a.med", "a.cgns", "a.ply2", "a.m"])
def test_a_script_under_the_name_of_a_mesh_is_not_run(tmp_path, name):
    (tmp_path / name).write_text(f'Printf("run") > "{tmp_path}/trace";\n')
    with pytest.raises(MeshError):
        read(tmp_path / name)
    assert not (tmp_path / "trace").exists()


@pytest.mark.parametrize("text", [GROUPS + "Mesh 2;\nRefineMesh;\n", "Mesh 2;\nRefineMesh;\n" + GROUPS])
def test_a_script_keeps_the_mesh_it_made(script, text):
    plain = len(read(script(PLATE + GROUPS)).domain_cells)
    assert len(read(script(PLATE + text)).domain_cells) == 4 * plain


def test_what_a_script_left_unmeshed_is_meshed(script, span):
    assert span(script(PLATE + "Mesh 2;\nRectangle(3) = {7, 0, 0, 1, 1};\n")) == (0, 8, 13)


def test_a_script_finds_files_above_it_or_by_its_own_name(needs_gmsh, samples, span):
    (samples / "sub folder").mkdir()
    (samples / "sub folder/a.geo").write_text('Merge "../ref_plate.msh";\n')
    (samples / "ref_plate.geo").write_text('Merge StrCat(StrPrefix(General.FileName), ".msh");\n')
    assert [span(samples / name) for name in ("sub folder/a.geo", "ref_plate.geo")] == [LEFT, LEFT]


@pytest.mark.parametrize("members", ["5", ""])
def test_an_empty_omega_is_not_the_whole_mesh(script, members):
    with pytest.raises(MeshError, match="'omega' is named in the file, but has no cells"):
        read(script(PLATE + f'Physical Surface("omega") = {{{members}}};\n'))


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_while_meshing_stops_the_run_for_a_restart(needs_gmsh, samples, environment, number):
    # Gmsh blocks on each pipe until the test has opened it, so the signal arrives while the script runs.
    for name in ("before", "after"):
        os.mkfifo(samples / name)
    (samples / "a.geo").write_text(PLATE + 'Printf("") > "before";\nPrintf("") > "after";\n' + GROUPS)
    command = [sys.executable, "-m", "fracplateau", "solve", "-mesh", "a.geo", "-f", "1"]
    with subprocess.Popen(command, cwd=samples, env=environment, start_new_session=True) as job:
        (samples / "before").read_text()
        os.killpg(job.pid, number)
        after = os.open(samples / "after", os.O_RDONLY | os.O_NONBLOCK)
        assert job.wait(60) == 5
        os.close(after)
