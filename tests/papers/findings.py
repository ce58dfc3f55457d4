"""Checking a paper's findings."""

import numpy as np
import pytest


def assert_findings(findings, expected):
    """``expected`` holds, for each claim: words of it, its verdict, its figure and a tolerance."""
    for claim, (words, verdict, figure, tolerance) in zip(findings.claims, expected, strict=True):
        assert words in claim.claim
        assert (claim.verdict, claim.measured) == (verdict, pytest.approx(figure, abs=tolerance)), (
            claim
        )
    for plot in findings.plots:
        assert 1 <= len(plot.lines) <= 8
        for x, y in plot.lines.values():
            assert len(x) == len(y) > 1
            assert np.isfinite([x, y]).all()
