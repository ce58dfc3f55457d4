import math

import pytest

from hilbench.campaign.stored import load_run
from hilbench.papers.experiments import column, reproduce_paper, select
from support import decibels


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The findings, and a function that gives a campaign's rows."""
    out = tmp_path_factory.mktemp("iq-preamble")
    findings = reproduce_paper("iq-preamble", out)
    return findings, lambda name: load_run(out / f"iq-preamble-{name}").measured


def test_verdicts(reproduced):
    claims = reproduced[0].claims
    carriers, power, speed, peak, image, cfo_range, ber, joint, bounds = claims
    assert {claim.verdict for claim in (carriers, peak, joint, bounds)} == {"reproduced"}
    assert {claim.verdict for claim in (speed, image, ber)} == {"not reproduced"}
    assert cfo_range.verdict == "partly"
    assert power.verdict != "not reproduced"  # its BER depends on the carriers that were drawn
    assert power.measured == pytest.approx(-0.35, abs=0.3)
    assert carriers.measured == pytest.approx(decibels(1.6e8 / 800), abs=1)
    assert [c for c in claims if c.measured is None or not math.isfinite(c.measured)] == [ber]


def test_the_joint_receiver_is_within_three_tenths_of_a_decibel_of_the_ideal(reproduced):
    (row,) = reproduced[1]("loss")
    assert (row["cfo_hz"], row["iq_gain_db"], row["iq_phase_deg"]) == (40e3, 2, 6)
    assert row["perfect_ber"] == pytest.approx(1e-3, rel=0.1)
    # In Rayleigh fading the BER is inverse to the SNR, so their ratios are the same.
    assert 0 < decibels(row["ber"] / row["perfect_ber"]) < 0.3


@pytest.mark.parametrize("form", ["paper-phase", "paper-search"])
def test_the_papers_receiver_never_reaches_one_error_in_a_thousand(reproduced, form):
    rows = select(reproduced[1]("ber"), estimator=form)
    assert column(rows, "snr_db").max() == 60
    assert column(rows, "ber_low").min() > 1e-3


@pytest.mark.parametrize("name", ["rx_image_{}", "cfo_{}_spacings2"])
def test_the_joint_receiver_is_within_half_a_decibel_of_the_bounds(reproduced, name):
    rows = reproduced[1]("bounds")
    gaps_db = decibels(column(rows, name.format("mse")) / column(rows, name.format("crb")))
    assert gaps_db == pytest.approx([0, 0, 0], abs=0.5)
