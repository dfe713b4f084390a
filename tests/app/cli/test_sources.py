"""Every place that PETSc takes flags from, for our flags and for its own."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from fracplateau.cli import solve
from fracplateau.cli.options import parse
from fracplateau.cli.sources import petscrc_files
from fracplateau.errors import InputError
from fracplateau.runtime import petsc

PROGRAM = (sys.executable, "-m", "fracplateau")
PLAIN = "-s 0.1\n-f 1\n-ksp_type cr\n"
YAML = "s: 0.1\nf: 1\nksp:\n  type: cr\n"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()

    def write_files(files):
        for name, text in files.items():
            Path(name).write_text(text)

    return write_files


def flags(line, *environment):
    return parse(["solve", *shlex.split(line)], *environment, petscrc=petscrc_files()).as_text()


@pytest.mark.parametrize(
    ("files", "line", "environment"),
    [
        ({"home/.petscrc": PLAIN}, "", ()),
        ({".petscrc": PLAIN, "petscrc": ""}, "", ()),
        ({"petscrc": "---\n" + YAML}, "", ()),
        ({}, "", (PLAIN,)),
        ({}, "", ("", YAML)),
        ({"a": YAML}, "-options_file_yaml a", ()),
        ({"a": YAML}, "-options_file a:yaml", ()),
        ({"home/a.yml": YAML}, "-options_file ${HOME}/a.yml", ()),
        ({"a.json": '{"s": 0.1, "f": 1, "ksp": {"type": "cr"}}'}, "-options_file a.json", ()),
        ({}, f"-options_string_yaml '{YAML}'", ()),
        ({"a": "-type cr"}, "-s 0.1 -prefix_push ksp_ -options_file a -prefix_pop -f 1", ()),
        ({".petscrc": "-k cr\nalias -k -ksp_type\nalias -order -s"}, "-order 0.1 -f 1", ()),
        ({"a": "# -s 0.2\n\n", "b.yaml": "# none"}, f"-options_file a -options_file b.yaml {PLAIN}", ()),
    ],
    ids=range(13),
)
def test_every_source_serves_both_kinds_of_flag(write, files, line, environment):
    write(files)
    assert flags(line, *environment) == {"s": "0.1", "f": "1", "ksp_type": "cr"}


def test_names_and_precedence_are_petscs_own(write, launch):
    """Source k sets the flags k and above, so each flag shows a different source winning."""

    def plain(k):
        return "".join(f"-flag{i} {k}\n" for i in range(k, 8))

    nested = (
        "$$shared: &shared {rtol: 1e-3}\n$$more: !include c\nksp:\n  <<: *shared\n  monitor:\n"
        "list: [1, 2]\nfield: [a: {pc: lu}, b]\nsub:\n  $$: !include c\n---\nlast: word\n"
    )
    write(
        {
            "home/.petscrc": plain(1) + "alias -short -long_name\n",
            ".petscrc": plain(2),
            "petscrc": plain(3) + "-inner 1\n-options_file b\n-after 1\n",
            "a": plain(6) + "-prefix_push mg_\n-prefix_push 1_\n-it 2\n-prefix_pop\n-it 3\n-prefix_pop\n",
            "b": "-inner 2\n-after 2\n",
            "c": "included: 1\n",
            "d.yaml": nested,
        }
    )
    line = "-options_file a -options_file_yaml d.yaml -short 5 -flag7 7"
    variables = {"PETSC_OPTIONS": plain(4).replace("\n", " "), "HOME": str(Path("home").resolve())}
    variables["PETSC_OPTIONS_YAML"] = "{flag5: 5, flag6: 5, flag7: 5}"
    program = (
        "import json, sys; from fracplateau import runtime\n"
        "print(json.dumps(runtime.start(sys.argv[1:]).Options().getAll()))"
    )
    done = launch(sys.executable, "-c", program, *line.split(), **variables)
    # New releases go on to list the options that were not used.
    expected = {name: text or "" for name, text in json.loads(done.stdout.splitlines()[0]).items()}
    del expected["no_signal_handler"]
    assert [expected[f"flag{k}"] for k in range(1, 8)] == list("1234567")
    assert flags(line, variables["PETSC_OPTIONS"], variables["PETSC_OPTIONS_YAML"]) == expected


def test_skipping_petscrc(write):
    write({".petscrc": "-s 0.1", "a": "-skip_petscrc"})
    assert flags("-skip_petscrc false")["s"] == "0.1"
    write({"petscrc": "not even flags"})
    for given in (("-skip_petscrc",), ("-options_file a",), ("", "-skip_petscrc")):
        assert flags(*given) == {"skip_petscrc": ""}


def test_a_prefix_keeps_a_flag_from_the_outer_solver():
    line = "-prefix_push mg_levels_ -ksp_max_it 2 -prefix_pop -prefix_push mesh_ -h 0.5 -prefix_pop"
    assert flags(line) == {"mg_levels_ksp_max_it": "2", "mesh_h": "0.5"}


def test_a_viewer_can_be_switched_on_and_off():
    assert flags("-snes_monitor false", "-snes_monitor", "ksp_monitor: true") == {"ksp_monitor": ""}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a", "-prefix_pop", "line 1: -prefix_pop has no -prefix_push"),
        ("a", "-prefix_push -s 0.1", "-prefix_push needs a value"),
        ("a", "alias -a", "an alias is written"),
        ("a.yaml", "s: 0.1\n f: 1", "line 2: not valid YAML"),
        ("a.yaml", "-s 0.1", "name: value"),
        ("a.yaml", "f: 1\ns: 0,25", "line 2: -s 0,25: write the decimal comma"),
        ("a.yaml", "probe: [[0, 0], [1, 0]]", "a single value"),
        ("a.yaml", "g: !include b", "the tag !include"),
        ("a.yaml", "a: &a {b: *a}", "contains itself"),
        ("a.yaml", "$$: !include a.yaml", "includes itself"),
    ],
)
def test_mistakes_are_named(write, name, text, cause):
    write({name: text})
    with pytest.raises(InputError, match=cause):
        flags(f"-options_file {name}")


def test_what_took_effect_is_solved_and_recorded(write, launch):
    write(
        {".petscrc": "-s 0.1\n-of_another_program 3\n", "a.yaml": "ksp: {converged_reason: true}\nlog_view:"}
    )
    line = "solve -mesh_n 16 -probe 0 -options_file a.yaml -prefix_push mg_levels_ -ksp_max_it 2 -prefix_pop"
    done = launch(*PROGRAM, *line.split(), ranks=2, PETSC_OPTIONS_YAML="f: 1")
    assert done.returncode == 0, done.stderr
    assert all(
        text in done.stdout for text in ("petscrc file: -s 0.1", "Linear solve converged", "SNESSolve")
    )
    assert "no effect: -of_another_program" in done.stderr
    summary = json.loads(Path("results/summary.json").read_text())
    assert summary["probes"] == pytest.approx([0.40786], abs=5e-6)
    recorded = {"s": "0.1", "f": "1", "ksp_converged_reason": "", "mg_levels_ksp_max_it": "2"}
    assert recorded.items() <= summary["options"].items() and "ksp_max_it" not in summary["options"]


@pytest.mark.parametrize(
    ("line", "cause", "ranks"),
    [
        ("-log_view times.txt", "give :times.txt", None),
        ("-options_left maybe", "-options_left maybe", None),
        ("-malloc_debug maybe", "Unknown logical value: maybe", None),
        ("-ksp_view :missing/file", "cannot write to missing/file", 2),
    ],
)
def test_a_bad_value_is_one_line_whenever_petsc_would_read_it(launch, line, cause, ranks):
    done = launch(*PROGRAM, "solve", *line.split(), ranks=ranks, OMPI_MCA_orte_execute_quiet="1")
    assert done.returncode == 2
    # The launcher of Open MPI 5 cannot be kept quiet.
    ours = re.sub(r"-+\nprterun detected.*", "", done.stderr, flags=re.DOTALL)
    assert cause in ours and len(ours.splitlines()) == 1


@pytest.mark.parametrize("value", ["::fancy", ":a::rewrite", "yes:please"])
def test_bad_viewers(cli, value):
    outcome = cli(f"solve -ksp_converged_reason {value}")
    assert outcome.status == 2 and outcome.err.startswith(
        f"fracplateau: error: -ksp_converged_reason {value}"
    )


def test_an_error_of_petscs_is_bad_input_only_if_it_has_read_a_flag(cli, monkeypatch):
    def run(options, stop):
        petsc().Options().hasName("ksp_gmres_restart")
        petsc().KSP().create().setType("none such")

    monkeypatch.setattr(solve, "run", run)
    outcome = cli("solve -ksp_gmres_restart 0")
    assert outcome.status == 2 and len(outcome.err.splitlines()) == 1
    assert "-ksp_gmres_restart 0" in outcome.err and "none such" in outcome.err
    monkeypatch.setattr(solve, "run", lambda *_: petsc().KSP().create().setType("none such"))
    outcome = cli("solve")
    assert outcome.status == 1 and "Traceback" in outcome.err
