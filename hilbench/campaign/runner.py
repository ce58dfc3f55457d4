"""Running a plan into a run folder, or taking up an unfinished run there."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from hilbench import signals
from hilbench.campaign.batch import Batch
from hilbench.campaign.benches import open_bench
from hilbench.campaign.calibration import check_model_fits, setup_key
from hilbench.campaign.columns import COLUMNS
from hilbench.campaign.feasibility import fit_plan, fit_to_bench
from hilbench.campaign.folder import RunFolder
from hilbench.campaign.manifest import Manifest
from hilbench.campaign.measure import Station, simulate_batch
from hilbench.campaign.plan import Plan
from hilbench.campaign.result import Discard, Totals
from hilbench.campaign.scheduler import Progress, Scheduler
from hilbench.errors import HilbenchError
from hilbench.link.model import BenchModel, save_model
from hilbench.radio.bench import Bench
from hilbench.radio.rig import Rig
from hilbench.workers import worker_pool


def run_plan(
    plan: Plan,
    bench: Bench | None,
    out: Path,
    *,
    model: BenchModel | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    command: str = "",
    progress: Progress = lambda _done: None,
    if_cut_short: Callable[[], None] = lambda: None,
) -> None:
    """Measure every point that the folder lacks. However this ends, the folder can be resumed.

    ``if_cut_short`` is called after a fault or a signal, once the radio is muted.
    """
    fitted = fit_plan(plan, bench, model)
    folder = RunFolder(out)
    with signals.interruptible(), folder.locked():
        manifest = Manifest(folder, plan, bench, model, command)
        scheduler = Scheduler(fitted, folder, progress, bench.timing.retries if bench else 0)
        columns = ["point", "source", *plan.points[0].values, *COLUMNS]
        if scheduler.is_finished and manifest.data["status"] == "complete":
            folder.write_table(columns)
            return
        manifest.begin()
        try:
            folder.remove_leftovers(scheduler.batches_done)
            folder.write_table(columns)
            if bench:
                _run_on_radio(plan, bench, model, folder, manifest, scheduler)
            else:
                manifest.meet(None)
                if model:
                    save_model(model, folder.model_path(setup_key(plan.points[0].setup)))
                with worker_pool(jobs, cluster) as pool:
                    scheduler.run(
                        lambda batch, _: pool.submit(simulate_batch, batch, model),
                        depth=2 * (pool.size - 1) + bool(cluster),
                        on_radio=False,
                    )
            folder.write_table(columns)  # now in the order of the points
            manifest.end("complete")
        except BaseException as error:
            with signals.deferred(), suppress(HilbenchError):  # the disk may be what failed
                is_signal = isinstance(error, KeyboardInterrupt)
                manifest.end("interrupted" if is_signal else "failed", str(error) or repr(error))
            if_cut_short()
            raise


def _run_on_radio(
    plan: Plan,
    bench: Bench,
    model: BenchModel | None,
    folder: RunFolder,
    manifest: Manifest,
    scheduler: Scheduler,
) -> None:
    # The radio is closed, and so muted, before the last analysis is waited for.
    with ThreadPoolExecutor(1, "analysis") as analyst, open_bench(bench) as radio:
        fit_to_bench(plan, bench, radio.identity.ranges)
        if model:
            check_model_fits(model, plan.points[0].setup, radio.identity)
        manifest.meet(radio.identity)
        station = Station(Rig(radio, bench), folder, plan.campaign.records.keep, model)

        def start(batch: Batch, discards: list[Discard]) -> "Future[Totals]":
            return analyst.submit(station.analyse, station.capture(batch, discards))

        scheduler.run(start, depth=1, on_radio=True)
