"""Running the campaigns in ``campaigns/papers/``, and reading curves out of their results."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from hilbench.analysis.curves import number
from hilbench.analysis.tally import Cell, Row
from hilbench.arrays import Reals
from hilbench.bundled import bundled_folder
from hilbench.campaign.job import Job
from hilbench.campaign.plan import load_plan
from hilbench.campaign.runner import run_job
from hilbench.campaign.stored import load_run
from hilbench.papers.claims import Findings


@dataclass(frozen=True)
class Experiments:
    out: Path

    def run(self, name: str) -> list[Row]:
        """Simulate a bundled campaign into a run folder of its name, and return its rows."""
        plan = load_plan(bundled_folder("campaigns") / "papers" / f"{name}.toml")
        run_job(
            Job(plan, None), self.out / name, command=f"hilbench run papers/{name} --bench none"
        )
        return load_run(self.out / name).measured


def select(rows: Iterable[Row], **values: Cell) -> list[Row]:
    """Return the rows with these swept values. ``scheme.cp`` is given as ``cp``."""

    def matches(row: Row) -> bool:
        bare = {column.rpartition(".")[2]: cell for column, cell in reversed(row.items())}
        return all(bare[key] == value for key, value in values.items())

    return [row for row in rows if matches(row)]


def column(rows: Iterable[Row], name: str) -> Reals:
    """Return a column, with NaN where it is empty."""
    return np.array([number(row, name) for row in rows], dtype=float)


def reproduce_paper(scheme: str, out: Path) -> Findings:
    module = import_module(f"{__package__}.{scheme.replace('-', '_')}")
    findings: Findings = module.reproduce(Experiments(out))
    return findings
