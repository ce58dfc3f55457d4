"""The verdicts on the JSPS paper. Expected figures come from an independent NumPy prototype."""

import math

import numpy as np
import pytest

from hilbench.papers.experiments import reproduce_paper

# Words of the claim, its verdict, and the figure with a tolerance that covers other random draws.
EXPECTED = [
    ("cubic coefficient", "reproduced", pytest.approx(-0.057)),
    ("over 15 dB", "partly", pytest.approx(14.66, abs=0.01)),
    ("tenfold", "reproduced", pytest.approx(11, abs=3.5)),
    ("equally well", "reproduced", pytest.approx(1, abs=0.2)),
    ("slightly better", "not reproduced", pytest.approx(1, abs=0.35)),
    ("both antennas", "reproduced", pytest.approx(2.1, abs=0.4)),
    ("3 to 4 dB", "partly", pytest.approx(2.0, abs=1)),
    ("0.5 dB", "partly", pytest.approx(0.8, abs=0.5)),
    ("uncorrected", "reproduced", pytest.approx(2e-2, rel=0.3)),
    ("own decoder", "not reproduced", pytest.approx(2.4e-4, rel=0.7)),
    ("POCS", "reproduced", pytest.approx(1.95, abs=0.35)),
]


def test_the_claims(tmp_path):
    findings = reproduce_paper("jsps", tmp_path)
    for claim, (words, verdict, figure) in zip(findings.claims, EXPECTED, strict=True):
        assert words in claim.claim
        assert (claim.verdict, claim.measured) == (verdict, figure), claim
        assert math.isfinite(claim.measured)
    assert "15.14 dB" in findings.claims[1].note
    for plot in findings.plots:
        assert len(plot.lines) > 1
        assert all(np.size(x) > 1 and np.isfinite(y).all() for x, y in plot.lines.values())
