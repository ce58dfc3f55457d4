"""A run in a few numbers: ``summary.json``, and the top of the report."""

from collections import Counter
from statistics import median
from typing import Any

from hilbench.analysis import curves, limits
from hilbench.analysis.curves import group_rows, number
from hilbench.analysis.tally import Row, interval_columns
from hilbench.campaign.attribution import attribute
from hilbench.campaign.folder import FORMAT_VERSION
from hilbench.campaign.stored import Run
from hilbench.errors import InputError

TARGET_BER = 1e-3


def summarise(run: Run, target_ber: float = TARGET_BER) -> dict[str, Any]:
    rows = run.measured
    return {
        "format_version": FORMAT_VERSION,
        "name": run.name,
        "status": run.manifest["status"],
        "error": run.manifest.get("error"),
        "source": run.source,
        "verdict": run.verdict,
        "points": run.manifest["points"],
        "points_finished": len(rows),
        "points_out_of_reach": [row["point"] for row in rows if row.get("snr_reached") is False],
        **{
            name: sum(int(number(row, name) or 0) for row in rows)
            for name in ("frames", "frames_missed", "bits", "bit_errors")
        },
        "captures_discarded": sum(len(result.totals.discards) for result in run.results.values()),
        "limits": _limits(run),
        "evm_gap_db": _gap(rows),
        "budget": _budget(run),
        "target_ber": target_ber,
        "curves": _curves(run, target_ber),
    }


def _limits(run: Run) -> list[dict[str, Any]]:
    counts: dict[str, Counter[limits.Verdict]] = {}
    for result in run.results.values():
        for judgement in result.judgements:
            counts.setdefault(judgement.limit, Counter())[judgement.verdict] += 1
    names: tuple[limits.Verdict, ...] = ("pass", "fail", "inconclusive")
    return [
        {"limit": limit, "verdict": limits.worst(seen), **{name: seen[name] for name in names}}
        for limit, seen in counts.items()
    ]


def _gap(rows: list[Row]) -> dict[str, Any] | None:
    gaps = [(gap, row) for row in rows if (gap := number(row, "evm_gap_db")) is not None]
    if not gaps:
        return None
    largest, row = max(gaps, key=lambda pair: abs(pair[0]))
    return {
        "median": median(gap for gap, _ in gaps),
        **{"largest" + end: row["evm_gap_db" + end] for end in ("_low", "_high")},
        "largest": largest,
        "largest_at_point": row["point"],
    }


def _budget(run: Run) -> dict[str, Any] | None:
    """Explain the point that lies farthest from the ideal link."""
    distances = [
        (evm_db - ideal_db, row)
        for row in run.measured
        if (evm_db := number(row, "evm_db")) is not None
        if (ideal_db := number(row, "ideal_evm_db")) is not None
        and row.get("readback_snr_db") is not None
    ]
    if not distances:
        return None
    distance_db, row = max(distances, key=lambda pair: pair[0])
    try:
        point = run.point_as_run(row)
        model = run.model(point.index)
    except InputError:  # its scheme is not installed here
        return None
    if model is None:
        return None
    costs_db = attribute(point, model, row)
    cause = next(iter(costs_db), None)
    # A cost within the error of the measured SNR is nothing that the bench could have shown.
    is_felt = cause is not None and min(costs_db[cause], distance_db) >= curves.LEVEL_ERROR_DB
    return {
        "point": point.index,
        "distance_from_ideal_db": distance_db,
        "costs_db": costs_db,
        "largest_cause": cause if is_felt else None,
        "calibration": model.budget,
        "calibrated_on": {"source": model.source, "radios": model.radios, "at": model.made_at},
    }


def _curves(run: Run, target_ber: float) -> list[dict[str, Any]]:
    """Return, for each curve against SNR, the SNR that it needs for the target."""
    if "snr_db" not in run.varied:
        return []
    keys = [key for key in run.swept if key != "snr_db" and key in (*run.varied, "repeat")]
    predictions = group_rows(run.predicted, keys)
    entries = []
    for values, rows in group_rows(run.measured, keys).items():
        fading = run.setting(rows[0], "channel", "model") == "rayleigh"
        measured = curves.snr_at_ber(rows, target_ber, fading=fading)
        predicted = curves.snr_at_ber(predictions.get(values, []), target_ber, fading=fading)
        theory = [row | {"ber": row.get("theory_ber")} for row in rows if row.get("theory_ber")]
        entries.append(
            {
                "values": dict(zip(keys, values, strict=True)),
                **interval_columns("snr_db", measured),
                **interval_columns("predicted_snr_db", predicted),
                **interval_columns("snr_gap_db", curves.difference(measured, predicted)),
                "theory_snr_db": curves.snr_at_ber(theory, target_ber, fading=fading).value,
            }
        )
    return entries
