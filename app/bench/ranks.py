"""How the work divides: measured on more ranks than cores, and modelled beyond."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from fracplateau.bench.children import REPEATS, Row, measure

# Assumed for the model: seconds a hop of a reduction or a message, and a byte.
_LATENCY, _PER_BYTE = 2e-6, 1e-10


def measure_ranks(case: Row, counts: Sequence[int], repeated: Sequence[int] = ()) -> list[Row]:
    """The busiest rank on each number of ranks. Its processor time is its user time outside MPI.

    The `repeated` numbers run several times in turn, since a machine's speed drifts, and give medians. These
    are taken rank by rank: in one run, the largest of many sampled times is mostly the largest error.
    """
    kept = (
        "unknowns",
        "seconds",
        "mean_mpi_s",
        "added_GB",
        "peak_GB",
        "product_kB",
        "mean_product_kB",
        "cycle_kB",
        "cycle_messages",
        "cycle_reductions",
    )
    runs: dict[int, list[Row]] = {ranks: [] for ranks in counts}
    for ranks in [*(each for each in counts if each not in repeated), *list(repeated) * REPEATS]:
        runs[ranks].append(measure(case | {"traffic": ranks > 1}, ranks))
    return [
        {
            "ranks": ranks,
            "processor_s": float(np.median([row["processors_s"] for row in rows], axis=0).max()),
            **{name: median(row.get(name, 0) for row in rows) for name in kept},
        }
        for ranks, rows in runs.items()
    ]


def model(measured: list[Row], counts: Sequence[int]) -> list[Row]:
    """Time and memory as a + b / ranks through the first and the last measurement, and traffic as a power.

    A *cycle* is one CG iteration, with its V-cycle and its reductions.
    """
    first, before, last = measured[0], measured[-2], measured[-1]

    def split(name: str, ranks: int) -> float:
        divided = (first[name] - last[name]) / (1 - 1 / last["ranks"])
        return max(first[name] - divided, 0.0) + divided / ranks

    def power(name: str, ranks: int) -> float:
        slope = np.log(max(last[name], 1e-9) / max(before[name], 1e-9)) / np.log(
            last["ranks"] / before["ranks"]
        )
        return float(last[name] * (ranks / last["ranks"]) ** min(slope, 0.0))

    return [
        {
            "ranks": ranks,
            "processor_s": split("processor_s", ranks),
            "speed_up": first["processor_s"] / split("processor_s", ranks),
            "added_GB": split("added_GB", ranks),
            "product_kB": power("product_kB", ranks),
            "cycle_network_ms": 1e3
            * _LATENCY
            * (last["cycle_messages"] + last["cycle_reductions"] * math.log2(ranks))
            + 1e6 * _PER_BYTE * power("cycle_kB", ranks),
        }
        for ranks in counts
    ]
