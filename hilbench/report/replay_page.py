"""The report of a replay."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hilbench.analysis.analyser import Analysis
from hilbench.labels import cell_text, label, name_and_unit, quantity, with_interval
from hilbench.plots import Plot
from hilbench.report import instruments
from hilbench.report.budget import budget_plate
from hilbench.report.page import Card, Page, Section, Table
from hilbench.report.plots import plot_plate
from hilbench.report.provenance import conventions, settings_text

_DETAILED_FILES = 4
_FRAME_COLUMNS = ("start", "status", "rate_mbps", "length", "cfo_hz", "evm_db", "bit_errors")
_COUNT_COLUMNS = ("frames", "frames_missed", "bits", "bit_errors", "ber", "evm_db")
_ESTIMATES = (
    "snr_db",
    "cfo_hz",
    "clock_ppm",
    "iq_gain_db",
    "iq_phase_deg",
    "tx_iq_gain_db",
    "tx_iq_phase_deg",
)


def _table(rows: Sequence[dict[str, Any]], columns: Sequence[str], caption: str) -> list[Table]:
    columns = [name for name in columns if any(row.get(name) is not None for row in rows)]
    cells = [[cell_text(name, row.get(name)) for name in columns] for row in rows]
    return [Table(list(map(label, columns)), cells, caption, folded=len(rows) > 30)] if rows else []


def _cards(outcome: dict[str, Any]) -> list[Card]:
    summary = outcome["summary"]
    statuses = ", ".join(f"{count} {name}" for name, count in summary.get("statuses", {}).items())
    cards = [Card("Frames found", f"{summary['frames']:,}", statuses)]
    if summary.get("evm_db") is not None:
        cards.append(Card("EVM", f"{summary['evm_db']:.1f} dB"))
    if summary.get("bits"):
        value, _, ends = with_interval(summary, "ber").partition(" (")
        note = f"{summary['bit_errors']:,} errors in {summary['bits']:,} bits" + f" ({ends}" * bool(
            ends
        )
        cards.append(Card("BER", value, note))
    if summary.get("matches_run") is not None:
        same = summary["matches_run"]
        cards.append(
            Card(
                "Against the run",
                "Same counts" if same else "Other counts",
                "",
                "pass" if same else "fail",
            )
        )
    if budget := outcome.get("budget"):
        seen = (
            key
            for key, level in budget.items()
            if level is not None and key not in budget["bounds"]
        )
        largest = max(
            (k for k in seen if k.endswith("_dbc") and k != "residual_dbc"),
            key=budget.get,
            default=None,
        )
        cards += (
            [Card("Largest term", name_and_unit(largest)[0], f"{budget[largest]:.1f} dBc")]
            if largest
            else []
        )
    return cards


def _file_sections(outcome: dict[str, Any], prefix: str, name: str) -> list[Section]:
    details, summary = outcome["details"], outcome["summary"]
    analysis = TypeAdapter(Analysis).validate_python(details["analysis"])
    facts = {
        label(key): cell_text(key, summary[key])
        for key in _ESTIMATES
        if summary.get(key) is not None
    }
    note = ["The TX and RX images cannot be told apart here, and are given as one."] * (
        summary.get("iq_images") == "combined"
    )
    sections = [Section(f"{prefix}Estimates", note, facts=facts)]
    if budget := outcome.get("budget"):
        response = outcome["response"]
        plots = [
            Plot(
                title,
                "Frequency / sample rate",
                unit,
                {title: (response["cycles_per_sample"], response[key])},
            )
            for title, unit, key in (
                ("Gain", "dB", "gain_db"),
                ("Phase, the delay aside", "Degrees", "phase_deg"),
            )
        ]
        breaks = [
            [str(one["sample"]), f"{one['missing']} samples are missing"]
            for one in outcome["dropouts"]
        ]
        breaks += [
            [str(sample), "The phase jumps: whole repeats may be missing"]
            for sample in outcome["phase_jumps"]
        ]
        caption = "Each term during the bursts. An empty bar is an upper bound."
        sections += [
            Section(
                f"{prefix}Error budget",
                budget["notes"],
                [budget_plate(f"{name}-budget", caption, budget)],
            ),
            Section(
                f"{prefix}Frequency response", plates=[plot_plate(f"{name}-response", "", plots)]
            ),
            Section(
                f"{prefix}Dropouts",
                ["None."] * (not breaks),
                tables=[Table(["Sample", "What"], breaks)] * bool(breaks),
            ),
        ]
    plates = instruments.instrument_plate(f"{name}-analyser", "", analysis, {})
    frames = _table(
        outcome.get("frames", []), _FRAME_COLUMNS, "Every frame; frames.csv has all their columns."
    )
    return [
        *sections,
        Section(f"{prefix}Analyser", plates=plates, tables=instruments.figures_table(analysis)),
        Section(f"{prefix}Frames", tables=frames),
    ]


def replay_page(outcome: dict[str, Any]) -> Page:
    path = outcome.get("file") or outcome.get("folder") or outcome["run"]
    parts = [part for part in outcome.get("files", [outcome]) if "details" in part]
    lead, alerts, sections = [], [], []
    if "points" in outcome:
        rows = outcome["points"]
        swept = list(rows[0])[2 : list(rows[0]).index("frames")]
        columns = ["point", *swept, *_COUNT_COLUMNS, "matches_run"]
        sections.append(
            Section("Points", tables=_table(rows, columns, "Counted again from the records."))
        )
    elif "files" in outcome:
        rows = [
            {"file": Path(part["file"]).name, **part.get("summary", {})}
            for part in outcome["files"]
        ]
        alerts = [part["error"] for part in outcome["files"] if "error" in part][:10]
        sections.append(
            Section(
                "Files",
                tables=_table(rows, ["file", "samples", *_COUNT_COLUMNS, "cfo_hz"], "Each file"),
            )
        )
        for index, part in enumerate(parts[:_DETAILED_FILES]):
            sections += _file_sections(part, f"{Path(part['file']).name}: ", f"file-{index + 1}")
    else:
        rate = f" at {quantity('sample_rate_hz', outcome['sample_rate_hz'])}" * bool(
            outcome["sample_rate_hz"]
        )
        how = (
            f"decoded as {outcome['scheme']}"
            if outcome["scheme"]
            else "compared with the sent waveform"
        )
        details = outcome["details"]
        lead = [
            details["description"][:2000],
            f"{outcome['summary']['samples']:,} samples ({details['format']}){rate}, {how}.",
        ]
        sections += _file_sections(outcome, "", "replay")
    if not outcome["summary"]["frames"]:
        alerts.append(
            "No frames were found. Check the scheme, the sample type and the sample rate."
        )
    settings = parts[0]["details"]["settings"] if parts else {}
    facts = conventions(settings) if settings or not parts else {}
    sections += [
        Section("Conventions", facts=facts),
        Section(
            "Provenance",
            facts={
                "Input": path,
                "Scheme": settings_text(
                    {"name": parts[0]["scheme"], **parts[0]["details"]["changed"]}
                )
                if parts
                else "",
            },
            commands={"Made with": outcome["command"]},
        ),
    ]
    return Page(
        f"Replay of {Path(path).name}",
        [outcome["source"] or "recording"],
        lead,
        _cards(outcome),
        sections,
        alerts,
    )
