"""The verdicts on the iq-preamble paper, and our own receiver. Figures are a NumPy prototype's."""

import numpy as np
import pytest
from papers.findings import assert_findings

from hilbench.campaign.stored import load_run
from hilbench.papers.experiments import Experiments, column, reproduce_paper, select
from support import decibels

pytestmark = pytest.mark.thorough

EXPECTED = [
    ("one-sided", "reproduced", decibels(1.6e8 / 800), 1),
    ("equal power", "partly", -0.35, 0.3),
    ("converges faster", "not reproduced", 0, 3.5),  # three standard errors
    ("peak", "reproduced", 16.99 - 4.2, 0.4),
    # These two depend on the carriers that were drawn: the floor lies from 3.6e-3 to 2.7e-2.
    ("only slightly", "not reproduced", 52 - 23.4, 4),
    ("wide range", "partly", 0.3, 0.11),
    ("close to the ideal", "not reproduced", 1.5e-2, 1.2e-2),
]


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The findings, and the rows of BER against SNR."""
    out = tmp_path_factory.mktemp("iq-preamble")
    return reproduce_paper("iq-preamble", out, 0.25), load_run(out / "iq-preamble-ber").measured


def test_verdicts(reproduced):
    assert_findings(reproduced[0], EXPECTED)


@pytest.mark.parametrize("form", ["paper-phase", "paper-search"])
def test_the_papers_receiver_never_reaches_one_error_in_a_thousand(reproduced, form):
    rows = select(reproduced[1], estimator=form)
    assert column(rows, "snr_db").max() == 60
    assert column(rows, "ber_low").min() > 1e-3


def test_least_squares_misses_the_bound_at_low_snr(reproduced):
    (row,) = select(reproduced[1], estimator="least-squares", snr_db=10)
    assert decibels(row["rx_image_mse"] / row["rx_image_crb"]) == pytest.approx(3.3, abs=1)


def test_the_joint_receiver_is_within_three_tenths_of_a_decibel_of_the_ideal(tmp_path):
    (row,) = Experiments(tmp_path).run("iq-preamble-loss")
    assert (row["cfo_hz"], row["iq_gain_db"], row["iq_phase_deg"]) == (40e3, 2, 6)
    assert row["perfect_ber"] == pytest.approx(1e-3, rel=0.1)
    # In Rayleigh fading the BER is inverse to the SNR, so their ratios are the same.
    assert 0 < decibels(row["ber"] / row["perfect_ber"]) < 0.3


def test_the_joint_receiver_is_within_half_a_decibel_of_the_bounds(tmp_path):
    rows = Experiments(tmp_path).run("iq-preamble-bounds")
    errors = [column(rows, "rx_image_mse"), column(rows, "cfo_mse_spacings2")]
    bounds = [column(rows, "rx_image_crb"), column(rows, "cfo_crb_spacings2")]
    assert decibels(np.divide(errors, bounds)) == pytest.approx(np.zeros((2, 3)), abs=0.5)


def test_tracking_wins_back_what_ten_symbols_lose(tmp_path):
    rows = Experiments(tmp_path).run("iq-preamble-tracking")
    losses_db = decibels(column(rows, "ber") / column(rows, "perfect_ber"))
    assert losses_db == pytest.approx([0.4, 0.2], abs=0.1)
