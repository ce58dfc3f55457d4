"""A job: a campaign, the bench that it is to run on, and a saved model if there is one."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from hilbench.campaign.feasibility import fit_plan
from hilbench.campaign.plan import Plan, load_plan, make_plan
from hilbench.link.model import BenchModel, load_model
from hilbench.radio.bench import Bench, load_bench


@dataclass(frozen=True)
class Job:
    plan: Plan
    bench: Bench | None  # None for a simulation
    model: BenchModel | None = None


def _plain(value: Any) -> Any:
    """Return a script's arrays, ranges and NumPy numbers as a TOML file would give them."""
    if isinstance(value, Mapping):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def load_job(
    campaign: str | PathLike[str] | Mapping[str, Any], bench: str, model: Path | None = None
) -> Job:
    """Read and check everything that can be checked without a radio."""
    if isinstance(campaign, Mapping):
        plan = make_plan({"name": "campaign", **_plain(campaign)}, "The campaign", Path())
    else:
        plan = load_plan(campaign if isinstance(campaign, str) else Path(campaign))
    chosen = load_bench(bench)
    model = model or (Path(chosen.model) if chosen and chosen.model else None)
    job = Job(plan, chosen, load_model(model) if model else None)
    fit_plan(job.plan, job.bench, job.model)
    return job
