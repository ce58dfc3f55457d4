"""Why a point is worse than the ideal link: what each of its bench's flaws costs its receiver.

A flaw's raw level says little, since a receiver corrects some flaws and not others. So the
point's frames are sent again, with the same noise, through the model with one flaw at a time.
"""

from dataclasses import replace

from hilbench.analysis.curves import number
from hilbench.analysis.intervals import Ratio
from hilbench.analysis.slots import Counted
from hilbench.analysis.tally import Row
from hilbench.campaign.batch import Batch, batch_frames
from hilbench.campaign.point import Point
from hilbench.campaign.prediction import conditions_of_row, drive_at_desk
from hilbench.campaign.result import paired_error_energies
from hilbench.link.model import FLAWS, BenchModel
from hilbench.units import from_db, to_db

_FRAMES = 30


def attribute(point: Point, model: BenchModel, row: Row) -> dict[str, float]:
    """Return by how many dB each cause alone raises the point's EVM, the largest first."""
    batch = Batch(point, 0, min(_FRAMES, batch_frames(point)))
    clock_ppm = number(row, "readback_clock_ppm") or 0.0
    drive, conditions = drive_at_desk(point, model, conditions_of_row(point, row), clock_ppm)
    thermal = point.framing.carrier_energy * drive.scale**2 / from_db(conditions.snr_db or 0)
    plain = replace(drive, noise=thermal, clock=0.0)
    ideal = batch.predict(conditions, BenchModel(), plain)

    def cost(counted: Counted) -> float:
        ratio: Ratio = paired_error_energies(counted, ideal)
        return to_db(ratio.value) if ratio.value else 0.0

    trials = {flaw: (model.with_only(flaw), plain) for flaw in FLAWS}
    trials["rounding"] = BenchModel(), replace(plain, noise=drive.noise)
    trials["clock_offset"] = BenchModel(), replace(plain, clock=drive.clock)
    costs = {
        name: cost(batch.predict(conditions, *trial))
        for name, trial in trials.items()
        if trial != (BenchModel(), plain)
    }
    gap_db, low_db, high_db = (number(row, f"evm_gap_db{end}") for end in ("", "_low", "_high"))
    # This point was picked as the worst, so a gap must be well beyond chance to count as a cause.
    if gap_db is not None and abs(gap_db) > (high_db or 0) - (low_db or 0):
        # On the same footing as the others: the unpredicted error, as if it were alone.
        unpredicted = from_db(cost(batch.predict(conditions, model, drive))) * (from_db(gap_db) - 1)
        costs["unexplained"] = to_db(max(1 + unpredicted, 0.1))
    return dict(sorted(costs.items(), key=lambda item: -item[1]))
