"""`fracplateau critical`."""

from __future__ import annotations

import fracplateau
from fracplateau.cli import inputs, ranks
from fracplateau.cli.failures import SUMMARY, read_summary
from fracplateau.cli.options import Options
from fracplateau.cli.solve import prepare
from fracplateau.cli.stopping import Stop
from fracplateau.results.files import write_json


def run(options: Options, stop: Stop) -> None:
    problem, settings, _ = prepare(options)
    found = fracplateau.critical(problem, settings, report=ranks.say)
    ranks.say(found.describe())
    folder = options.folder
    earlier = ranks.on_first(lambda: read_summary(folder))
    found.save(folder, extra={"critical_options": problem.describe() | inputs.recorded_flags(options)})
    if earlier.get("converged"):
        # The summary of a solve stays beside that solve's files.
        ranks.on_first(lambda: write_json(folder / SUMMARY, earlier | read_summary(folder)))
    ranks.say(f"results in {folder}")
