"""The verdicts on the pilot-shift paper. Expected figures come from an independent prototype."""

import pytest

from hilbench.campaign.plan import load_plan
from hilbench.papers.experiments import reproduce_paper
from support import ROOT

EXPECTED = [  # words of the claim, verdict, figure, tolerance
    ("0.01, 4 chirp", "reproduced", 2.08, 0.1),
    ("0.001, 4 chirp", "reproduced", 1.68, 0.2),
    ("0.01, 4 equal", "not reproduced", 1.48, 0.1),
    ("0.001, 4 equal", "not reproduced", 1.03, 0.2),
    ("8 pilots", "reproduced", 1.60, 0.15),
    ("more carriers", "partly", 1.70, 0.15),
    ("average power", "partly", 1.761, 0.001),
    ("gamma", "reproduced", 0.37, 0.4),
    ("Stronger pilots", "reproduced", 0.26, 0.4),
    ("Table I", "not reproduced", 0, 0.1),
    ("more often", "not reproduced", -0.7, 0.5),
    ("80 %", "reproduced", 97.8, 1.5),
    ("BER", "reproduced", 1.014, 0.06),
]


def test_verdicts(tmp_path):
    findings = reproduce_paper("pilot-shift", tmp_path)
    for claim, (words, verdict, figure, tolerance) in zip(findings.claims, EXPECTED, strict=True):
        assert words in claim.claim
        assert claim.verdict == verdict, claim
        assert claim.measured == pytest.approx(figure, abs=tolerance), claim
    for plot in findings.plots:
        assert 1 <= len(plot.lines) <= 8
        assert all(len(x) == len(y) > 1 for x, y in plot.lines.values())


def test_the_ccdf_campaign_sweeps_the_threshold():
    plan = load_plan(ROOT / "campaigns" / "papers" / "pilot-shift-ccdf.toml")
    thresholds_db = plan.axes["scheme.papr_threshold_db"]
    assert (thresholds_db[0], thresholds_db[-1]) == (5, 10)
