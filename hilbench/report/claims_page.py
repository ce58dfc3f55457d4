"""The report of the papers' claims."""

from collections import Counter
from collections.abc import Mapping
from typing import get_args

from hilbench.papers.claims import Claim, Findings, Verdict
from hilbench.report.page import TONES, Card, Page, Section, Table
from hilbench.report.plots import plot_plate

_PLOTS_A_FIGURE = 4  # more would not fit on a printed page
_VERDICTS: tuple[Verdict, ...] = get_args(Verdict)


def figure_texts(claim: Claim) -> tuple[str, str]:
    """Return the paper's figure and ours, as people read them."""

    def text(value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return value or "none"
        return f"{value:.3g} {claim.unit}".strip()

    return text(claim.paper), text(claim.measured)


def _claims_section(scheme: str, findings: Findings) -> Section:
    numbered = list(enumerate(findings.claims, 1))
    rows = [[f"{n}. {claim.claim}", *figure_texts(claim), claim.verdict] for n, claim in numbered]
    table = Table(["Claim", "Paper", "Measured", "Verdict"], rows)
    notes = {f"Note {number}": claim.note for number, claim in numbered}
    return Section(scheme, [findings.citation], tables=[table], facts=notes)


def _curves_section(scheme: str, findings: Findings) -> Section:
    plates = [
        plot_plate(f"{scheme}-{number}", "", findings.plots[first : first + _PLOTS_A_FIGURE])
        for number, first in enumerate(range(0, len(findings.plots), _PLOTS_A_FIGURE), 1)
    ]
    return Section(f"{scheme}: curves", plates=plates)


def claims_page(papers: Mapping[str, Findings]) -> Page:
    counts = {name: Counter(claim.verdict for claim in one.claims) for name, one in papers.items()}
    totals = sum(counts.values(), Counter())
    cards = [
        Card(verdict, str(totals[verdict]), f"of {totals.total()} claims", TONES[verdict])
        for verdict in _VERDICTS
    ]
    rows = [[name, *(str(one[verdict]) for verdict in _VERDICTS)] for name, one in counts.items()]
    overview = Table(["Scheme", *map(str.capitalize, _VERDICTS)], rows)
    sections = [Section("Verdicts by paper", tables=[overview] if len(papers) > 1 else [])]
    for scheme, findings in papers.items():
        sections += [_claims_section(scheme, findings), _curves_section(scheme, findings)]
    lead = [
        "Each paper's experiments, run in its own idealised set-up. Every verdict is computed, by "
        "the rule in its note. Figure numbers are the papers', and the curves are our simulations."
    ]
    return Page("The papers' claims", ["simulation"], lead, cards, sections)
