import math

import pytest

from hilbench.campaign.stored import load_run
from hilbench.papers.experiments import column, reproduce_paper, select

VERDICTS = {
    "leak considerably less": "reproduced",
    "MSE has a floor": "reproduced",
    "better channel estimate": "reproduced",
    "over 7 dB": "reproduced",
    "over 3 dB": "reproduced",
    "CD beats ND": "reproduced",
    "A is better than": "partly",
    "CV2 and pair": "partly",
    "PDER of 0 dB": "partly",
}


def test_verdicts(tmp_path):
    findings = reproduce_paper("pilot-mux", tmp_path)
    for claim, (words, expected) in zip(findings.claims, VERDICTS.items(), strict=True):
        assert words in claim.claim
        assert claim.verdict == expected, claim.note
        assert claim.measured is None or math.isfinite(claim.measured)
    assert findings.claims[0].measured == pytest.approx(3.2, abs=0.05)
    assert all(plot.lines for plot in findings.plots)
    # With the phase tracked, even CV passes the BER that it otherwise never reaches.
    tracked = select(load_run(tmp_path / "pilot-mux-tracking").measured, snr_db=21, variant="cv")
    assert column(tracked, "ber").max() < 2e-2
