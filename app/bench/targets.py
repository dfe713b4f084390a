"""The project's targets for speed, memory and accuracy. Each part measures some, and says which are met."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from fracplateau import meshes
from fracplateau.bench.children import REPEATS, Row, measure
from fracplateau.bench.errors import limit_cases, name_of, probes_of
from fracplateau.bench.ranks import measure_ranks
from fracplateau.bench.timing import time_assembly
from fracplateau.parallel import MPI
from fracplateau.problem import Problem
from fracplateau.settings import Settings

_STEEP: dict[str, Row] = {
    "disk, g = 50 sign(x)": {"domain": "disk", "g": "50*sign(x)"},
    "square, g = 5 or -5": {"domain": "square", "g": "where(abs(x)>abs(y),5,-5)"},
}
_SINGULAR: dict[str, Row] = {
    "lshape, f = -1": {"domain": "lshape", "f": -1},
    "disk, g = atan2(y, x)": {"domain": "disk", "g": "atan2(y,x)"},
    **_STEEP,
}
# On more ranks than cores.
RANK_COUNTS = (1, 2, 3, 4, 7, 16, 64)
# Where -target_error starts.
_START: dict[str, Row] = {"interval": {"n": 12}, "disk": {"h": 0.4}, "annulus": {"h": 0.4}}


def verdict(target: str, measured: float, limit: float, at_least: bool = False) -> Row:
    met = measured >= limit if at_least else measured <= limit
    return {
        "target": target,
        "measured": measured,
        "at_least" if at_least else "at_most": limit,
        "met": bool(met),
    }


def disk_size(unknowns: int) -> float:
    """The h of the quasi-uniform disk with the number of unknowns nearest to this."""
    h = math.sqrt(5 / unknowns)
    if unknowns > 100_000:
        return h * math.sqrt(len(meshes.disk(h).free_nodes) / unknowns)
    trials = h * np.linspace(0.94, 1.04, 21)
    return float(min(trials, key=lambda h: abs(len(meshes.disk(h).free_nodes) - unknowns)))


def disk_case(unknowns: int) -> Row:
    return {"domain": "disk", "mesh": {"h": disk_size(unknowns)}, "f": -1}


def _known(case: Row, domain: str, mesh: Row, **settings: object) -> Row:
    data = {name: case[name] for name in "sgf"}
    return {"domain": domain, "mesh": mesh, **data, "settings": settings, "reference": case}


def _medians(ways: Sequence[Callable[[], Row]]) -> list[Row]:
    """For each way the run of median time. They are taken in turn, since a machine's speed drifts."""
    rounds = [[way() for way in ways] for _ in range(REPEATS)]
    return [sorted(rows, key=lambda row: row["seconds"])[REPEATS // 2] for rows in zip(*rounds, strict=True)]


@dataclass
class Targets:
    """Local: rank 0 starts each run in processes of its own.

    Attributes:
        release: a clone of the release that ratios are taken against. Without one, those are left out.
        runs: what has been measured.
    """

    release: Path | None
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.runs: list[Row] = []
        self.by_ranks: list[Row] = []
        self._adaptive: dict[tuple[str, float], Row] = {}

    def run(self, name: str, case: Row, ranks: int = 1, old: bool = False, copies: int = 1) -> Row:
        row = {"run": name, "ranks": ranks, **measure(case, ranks, self.release if old else None, copies)}
        self.runs.append({key: value for key, value in row.items() if key != "sample"})
        self.say(f"{name}: {row['seconds']:.1f} s" + (f"; {row['failure']}" if row["failure"] else ""))
        return row

    @cached_property
    def yardstick(self) -> float | None:
        """The release's seconds on two ranks for the annulus to 6e-3."""
        case = {"domain": "annulus", "mesh": {"h": 0.05, "grading": 2}, "f": -1}
        return self.run("annulus, h = 0.05, release", case, 2, old=True)["seconds"] if self.release else None

    def speed(self) -> Iterator[Row]:
        case = disk_case(16_000)
        ways = [
            partial(self.run, "disk 16000", case),
            partial(self.run, "disk 16000", case, 2),
            partial(self.run, "disk 16000, two runs at once", case, copies=2),
        ]
        if self.release:
            ways.append(partial(self.run, "disk 16000, release", case, old=True))
            ways.append(partial(self.run, "disk 16000, NumPy", case | {"settings": {"backend": "numpy"}}))
        compiled, two, apart, *others = _medians(ways)
        ceiling = 2 * compiled["seconds"] / apart["seconds"]
        yield verdict(
            "two ranks against one", compiled["seconds"] / two["seconds"], min(1.8, 0.95 * ceiling), True
        )
        if self.release:
            old, plain = others
            yield verdict("speed against the release", old["seconds"] / compiled["seconds"], 4, True)
            yield verdict(
                "u against the release", np.abs(np.subtract(old["sample"], compiled["sample"])).max(), 1e-4
            )
            yield verdict("NumPy's speed against the release", old["seconds"] / plain["seconds"], 1, True)

    def backends(self) -> Iterator[Row]:
        from fracplateau.driver.solve import solve

        problem = Problem(meshes.disk(0.2, 2), 0.25, f=-1)
        solution = solve(problem, Settings(degree=2), comm=MPI.COMM_SELF)

        def seconds(backend: str, single: bool) -> float:
            settings = Settings(degree=2, backend=backend)
            return time_assembly(problem, settings, solution, MPI.COMM_SELF, single)["assembly_s"]

        ways = ("numpy", False), ("numba", True), ("numba", False)
        numpy, single, double = np.min([[seconds(*way) for way in ways] for _ in range(5)], axis=0).tolist()
        for precision, compiled in (("single", single), ("double", double)):
            yield verdict(
                f"degree 2 assembly in {precision} precision, against NumPy", numpy / compiled, 4, True
            )

    def spaces(self) -> Iterator[Row]:
        for case in (each for each in limit_cases() if each["dimension"] == 2):
            name = name_of(case)
            new = self.run(
                f"{name}, degree 2, h = 0.2", _known(case, case["domain"], {"h": 0.2, "grading": 2}, degree=2)
            )
            old = self.run(f"{name}, pinned, h = 0.1", _known(case, case["domain"], {"h": 0.1, "grading": 2}))
            yield verdict(
                f"time of degree 2 over the paper's space, {name}", new["seconds"] / old["seconds"], 1
            )
            yield verdict(f"error of degree 2, {name}", max(new["u_error"], new["jump_error"]), 1e-3)

    def steep(self) -> Iterator[Row]:
        for name, data in _STEEP.items():
            mesh = {"domain": data["domain"], "mesh": {"h": 0.14, "grading": 2}}
            of_mild = partial(self.run, f"{data['domain']}, f = -1", mesh | {"f": -1})
            mild, steep = _medians([of_mild, partial(self.run, name, mesh | data)])
            yield verdict(f"time over that of f = -1, {name}", steep["seconds"] / mild["seconds"], 4)
            yield verdict(f"Newton steps, {name}", steep["steps"], 12)

        tall = {"domain": "square", "mesh": {"h": 0.2, "grading": 2}, "s": 0.05, "f": "18*x"}
        row = self.run("square, s = 0.05, f = 18 x", tall)
        yield verdict("Newton steps, f = 18 x", math.inf if row["failure"] else row["steps"], 100)

    def _run_to_target(self, name: str, case: Row, target: float, share: float) -> Row:
        """Once for all parts. It is stopped at one and a half times its share of the yardstick."""
        if (name, target) not in self._adaptive:
            limit = {"limit": max(1.5 * share * self.yardstick, 60)} if self.yardstick else {}
            case = case | limit | {"settings": {"target_error": target}}
            self._adaptive[name, target] = self.run(f"{name}, to {target:g}", case, 2)
        return self._adaptive[name, target]

    def _to_target(self, name: str, case: Row, target: float, share: float) -> Iterator[Row]:
        row, limit = self._run_to_target(name, case, target, share), self.yardstick and share * self.yardstick
        if limit:
            yield verdict(
                f"seconds to {target:g}, {name}", math.inf if row["failure"] else row["seconds"], limit
            )
        if "u_error" in row:
            error = max(row["u_error"], row["mean_jump_error"])
            yield verdict(f"true error over the estimate, to {target:g}, {name}", error / row["estimate"], 1)

    def _known_to_target(self, dimension: int, target: float, share: float) -> Iterator[Row]:
        for case in limit_cases():
            if case["dimension"] == dimension and ("jump" in case or target >= 1e-3):
                known = _known(case, case["domain"], _START[case["domain"]])
                known["probes"] = probes_of(case, dimension).tolist()
                yield from self._to_target(name_of(case), known, target, share)

    def digits(self) -> Iterator[Row]:
        yield from self._known_to_target(1, 1e-5, 0.1)
        yield from self._known_to_target(2, 1e-3, 1 / 3)

    def more_digits(self) -> Iterator[Row]:
        yield from self._known_to_target(2, 1e-4, 3)

    def singular(self) -> Iterator[Row]:
        for name, data in _SINGULAR.items():
            yield from self._to_target(name, data | {"mesh": _START["disk"]}, 1e-3, 3)

    def grading(self) -> Iterator[Row]:
        """Graded meshes, judged by the same estimate. A power law through two of them says what it takes."""
        one_round = {"settings": {"target_error": 1e-3}, "one_round": True}
        for name, data in _SINGULAR.items():
            adaptive = self._run_to_target(name, data | {"mesh": _START["disk"]}, 1e-3, 3)
            rows = [
                self.run(f"{name}, graded, h = {h}", data | one_round | {"mesh": {"h": h, "grading": 2}}, 2)
                for h in (0.28, 0.2)
            ]
            sizes, errors = (np.log([row[key] for row in rows]) for key in ("unknowns", "estimate"))
            needed = np.exp(np.polyval(np.polyfit(errors, sizes, 1), math.log(1e-3)))
            ratio = 0.0 if adaptive["failure"] else float(needed) / adaptive["unknowns"]
            yield verdict(f"modelled unknowns by grading over adaptive ones, {name}", ratio, 3, True)

    def radial(self) -> Iterator[Row]:
        planar = self.run("disk 4000", disk_case(4000))["seconds"]
        for case in (each for each in limit_cases() if each["dimension"] > 1 and "jump" in each):
            mesh = {
                "dimension": case["dimension"],
                "n": 12,
                "inner_radius": 0.25 * (case["domain"] == "annulus"),
            }
            known = _known(case, "radial", mesh, target_error=1e-5) | {"probes": probes_of(case, 1).tolist()}
            row = self.run(f"{name_of(case)}, radial", known)
            yield verdict(f"radial time over a planar solve's, {name_of(case)}", row["seconds"] / planar, 1)
            yield verdict(f"radial error, {name_of(case)}", max(row["u_error"], row["jump_error"]), 5e-5)

    def ranks(self) -> Iterator[Row]:
        self.by_ranks = measure_ranks(disk_case(65_000), RANK_COUNTS, repeated=(1, 16))
        one, many = (self.by_ranks[RANK_COUNTS.index(count)] for count in (1, 16))
        yield verdict(
            "processor time, one rank over the busiest of 16",
            one["processor_s"] / many["processor_s"],
            12,
            True,
        )
        yield verdict("memory, one rank over the busiest of 16", one["added_GB"] / many["added_GB"], 12, True)
        for fewer, more in pairwise(self.by_ranks[1:]):
            for whose, name in (("the busiest rank's", "product_kB"), ("a mean rank's", "mean_product_kB")):
                what = f"{whose} bytes a product, {more['ranks']} ranks over {fewer['ranks']}"
                yield verdict(what, more[name] / fewer[name], 1)

    def large(self) -> Iterator[Row]:
        small, large = (self.run(f"disk {size}", disk_case(size), 2) for size in (65_000, 500_000))
        yield verdict("GB for 500,000 unknowns", large["peak_GB"], 12)
        yield verdict("time of 500,000 unknowns over 65,000", large["seconds"] / small["seconds"], 10)


PARTS = (
    "speed",
    "backends",
    "spaces",
    "steep",
    "digits",
    "radial",
    "ranks",
    "large",
    "more_digits",
    "singular",
    "grading",
)
