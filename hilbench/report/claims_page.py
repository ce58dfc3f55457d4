"""The report of the papers' claims."""

from collections import Counter
from collections.abc import Mapping

from hilbench.papers.claims import Claim, Findings
from hilbench.report.page import TONES, Card, Page, Section, Table
from hilbench.report.plots import plot_plate

_PLOTS_A_FIGURE = 4  # more would not fit on a printed page


def figure_text(value: float | str | None, unit: str) -> str:
    if value is None or isinstance(value, str):
        return value or "none"
    return f"{value:.3g} {unit}".strip()


def _row(claim: Claim) -> list[str]:
    figures = (figure_text(value, claim.unit) for value in (claim.paper, claim.measured))
    return [claim.claim, *figures, claim.verdict, claim.note]


def claims_page(papers: Mapping[str, Findings]) -> Page:
    counts = Counter(claim.verdict for findings in papers.values() for claim in findings.claims)
    cards = [
        Card(verdict, str(counts[verdict]), f"of {counts.total()} claims", TONES[verdict])
        for verdict in ("reproduced", "partly", "not reproduced")
    ]
    sections = [
        Section(
            scheme,
            [findings.citation],
            [
                plot_plate(
                    f"{scheme}-{n // _PLOTS_A_FIGURE + 1}",
                    "",
                    findings.plots[n : n + _PLOTS_A_FIGURE],
                )
                for n in range(0, len(findings.plots), _PLOTS_A_FIGURE)
            ],
            [
                Table(
                    ["Claim", "Paper", "Measured", "Verdict", "Note"],
                    list(map(_row, findings.claims)),
                )
            ],
        )
        for scheme, findings in papers.items()
    ]
    lead = ["Each paper's experiments, run in its own idealised set-up. Every verdict is computed."]
    return Page("The papers' claims", ["simulation"], lead, cards, sections)
