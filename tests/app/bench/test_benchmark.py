import json
from pathlib import Path

import pytest

from fracplateau import InputError
from fracplateau.bench import benchmark, children, ranks, targets


def test_benchmark_reports_cases_and_a_consistent_model(tmp_path, monkeypatch, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    lines = []
    benchmark.run(tmp_path, sizes=[300], model_ranks=[1, 4], report=lines.append)
    results = json.loads((tmp_path / "bench.json").read_text())
    (case,), (one, two, four) = results["cases"], results["ranks"]
    assert case["unknowns"] == one["unknowns"] == four["unknowns"] == pytest.approx(300, rel=0.1)
    assert {"dense_s", "assembly_s", "peak_GB", "imbalance"} < set(case) and "far_field" in case["stages"]
    assert one["product_kB"] == 0 < two["product_kB"] < two["cycle_kB"]
    assert results["model"][1]["product_kB"] == pytest.approx(four["product_kB"])
    assert any("Modelled, not measured" in line for line in lines)


def test_model_continues_the_laws_of_its_measurements():
    measured = [
        {
            "ranks": count,
            "processor_s": 2 + 96 / count,
            "added_GB": 0.1 + 3.2 / count,
            "product_kB": 400 / count**0.5,
            "cycle_kB": 0,
            "cycle_messages": 100,
            "cycle_reductions": 3,
        }
        for count in (1, 4, 16)
    ]
    (row,) = ranks.model(measured, [256])
    assert [row[name] for name in ("processor_s", "added_GB", "product_kB", "cycle_network_ms")] == (
        pytest.approx([2.375, 0.1125, 25, 2e-3 * 124])
    )


def test_repeated_runs_alternate_and_give_each_ranks_median(monkeypatch):
    order = []

    def measure(_case, count):
        order.append(count)
        times = [10 / count + rank / 10 for rank in range(count)]
        # Each run on four ranks overrates another of them.
        times[order.count(count) % count] += count == 4
        return {"processors_s": times, "added_GB": order.count(count)}

    monkeypatch.setattr(ranks, "measure", measure)
    rows = ranks.measure_ranks({}, (1, 2, 4), repeated=(1, 4))
    assert order == [2] + [1, 4] * 5
    assert [(row["ranks"], row["added_GB"]) for row in rows] == [(1, 3), (2, 1), (4, 3)]
    assert [row["processor_s"] for row in rows] == pytest.approx([10, 5.1, 2.8])


def false_release(root, code):
    for folder in ("app", "kernels", "meshes"):
        (root / folder).mkdir()
        (root / folder / "__init__.py").write_text(code)
    return root


def test_a_child_runs_the_release_that_it_is_given(tmp_path):
    release = false_release(tmp_path, "raise SystemExit('another release')")
    children.check_release(release)
    with pytest.raises(InputError, match="another release"):
        children.measure(targets.disk_case(100), release=release)


def test_a_killed_run_loses_only_its_own_part(tmp_path, monkeypatch):
    release = false_release(tmp_path, "import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(targets.Targets, "speed", lambda self: [self.run("killed", {}, old=True)])
    with pytest.raises(InputError, match="part speed: .* status -9"):
        benchmark.run(tmp_path, sizes=[100], parts=["speed", "series"], release=release)
    results = json.loads((tmp_path / "bench.json").read_text())
    assert len(results["failures"]) == len(results["cases"]) == 1


@pytest.mark.parametrize(
    ("parts", "failed"), [(["series"], "the model"), (["ranks", "series"], "part ranks")]
)
def test_tables_print_though_the_ranks_cannot_be_measured(parts, failed, tmp_path, monkeypatch):
    def fail(*_):
        raise InputError("no mpiexec")

    monkeypatch.setattr(ranks, "measure", fail)
    lines = []
    with pytest.raises(InputError, match=f"^{failed}: no mpiexec$"):
        benchmark.run(tmp_path, sizes=[100], model_ranks=[8], parts=parts, report=lines.append)
    assert any(line.startswith("\nCases") for line in lines)
    assert json.loads((tmp_path / "bench.json").read_text())["failures"] == [f"{failed}: no mpiexec"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"parts": ["sped"]}, "no part 'sped'"), ({"release": Path("nowhere")}, "not a clone")],
)
def test_bad_input(arguments, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        benchmark.run(tmp_path, **arguments)
