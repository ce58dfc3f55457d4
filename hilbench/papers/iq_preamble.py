"""The experiments and claims of the paper behind ``iq-preamble``."""

import numpy as np

from hilbench.analysis.curves import snr_at_ber
from hilbench.analysis.tally import Row
from hilbench.arrays import Reals
from hilbench.papers import iq_preamble_design as designs
from hilbench.papers.claims import Claim, Findings, verdict
from hilbench.papers.experiments import Experiments, column, select
from hilbench.papers.iq_preamble_design import NAME
from hilbench.plots import Plot
from hilbench.units import to_db

CITATION = (
    'E. Manasseh, S. Ohno and T. Yamamoto, "Preamble design for estimation and compensation of '
    'channel distortion parameters in OFDM systems", APSIPA Transactions on Signal and '
    "Information Processing, 2014"
)
SPACING_HZ = 100e3  # in the campaigns
PAPER_FORMS = ("paper-phase", "paper-search")
BOUNDED = {"rx_image_mse": "rx_image_crb", "cfo_mse_spacings2": "cfo_crb_spacings2"}
OURS = "not in the paper"


def _excess_db(rows: list[Row], name: str, best: str) -> Reals:
    return np.asarray(10 * np.log10(column(rows, name) / column(rows, best)))


def _loss_db(rows: list[Row], target: float) -> float | None:
    """Return how much more SNR than the ideal's a BER takes, or None if it is never reached."""
    ideal = [row | {"ber": row["perfect_ber"]} for row in rows]
    needed, least = (snr_at_ber(one, target, fading=True).value for one in (rows, ideal))
    return None if needed is None or least is None else needed - least


def _loss_text(loss_db: float | None) -> str:
    return "is never reached" if loss_db is None else f"takes {loss_db:.1f} dB more than the ideal"


def _image_claim(rows: list[Row]) -> Claim:
    errors = column(select(rows, power="equal", snr_db=30), "rx_image_mse")
    none_db, small_db, large_db = map(to_db, errors)
    return Claim(
        NAME,
        "CFO degrades the estimate of the imbalance only slightly",
        "slight",
        large_db - none_db,
        "dB",
        verdict(holds=large_db - none_db <= 3, holds_in_part=small_db - none_db <= 3),
        f"At 30 dB the MSE is {none_db:.1f} dB without CFO, {small_db:.1f} dB at 0.1 spacings and "
        f"{large_db:.1f} dB at 0.4. Reproduced if 0.4 adds at most 3 dB; partly if 0.1 does. The "
        "paper estimates the imbalance while the CFO is still there, and CFO leaks the tones into "
        "the mirror carriers that it takes to be empty.",
    )


def _range_spacings(rows: list[Row], estimator: str) -> float:
    """Return the CFO up to which the BER stays within twice the ideal's."""
    rows = select(rows, estimator=estimator)
    holds = np.minimum.accumulate(column(rows, "ber") <= 2 * column(rows, "perfect_ber"))
    return float(np.max(column(rows, "cfo_hz") * holds)) / SPACING_HZ


def _range_claim(rows: list[Row]) -> Claim:
    phase, search, joint = (_range_spacings(rows, one) for one in (*PAPER_FORMS, "joint"))
    return Claim(
        NAME,
        "The BER holds over a wide range of CFO",
        "up to nearly a whole spacing",
        search,
        "spacings",
        verdict(holds=search >= 0.7, holds_in_part=search >= 0.1),
        "The CFO up to which the paper's receiver, in its search form, stays within twice the "
        "ideal BER at 25 dB; reproduced from 0.7 spacings, partly from 0.1. The phase form, which "
        f"wraps beyond 0.444, holds up to {phase:g} and the joint receiver up to {joint:g}; the "
        f"most tried is {column(rows, 'cfo_hz').max() / SPACING_HZ:g}.",
    )


def _ber_claim(rows: list[Row]) -> Claim:
    rows = min((select(rows, estimator=one) for one in PAPER_FORMS), key=_least_ber)
    early_db, late_db = _loss_db(rows, 1e-2), _loss_db(rows, 1e-3)
    return Claim(
        NAME,
        "The BER is close to the ideal at a CFO of 0.4 spacings, 2 dB and 6 degrees",
        "comparable",
        late_db,
        "dB",
        verdict(
            holds=late_db is not None and late_db <= 1,
            holds_in_part=early_db is not None and early_db <= 1,
        ),
        f"With the better form of the paper's receiver, a BER of 1e-2 {_loss_text(early_db)}, and "
        f"1e-3 {_loss_text(late_db)}. Its least BER up to {column(rows, 'snr_db').max():.0f} dB is "
        f"{_least_ber(rows):.1e}: what the CFO does to the imbalance's estimate does not fall with "
        "the noise, and how much it does depends on the carriers that the search happened on. "
        "Reproduced within 1 dB at 1e-3; partly within 1 dB at 1e-2.",
    )


def _least_ber(rows: list[Row]) -> float:
    return float(column(rows, "ber").min())


def _joint_claim(rows: list[Row], longer: list[Row]) -> Claim:
    loss_db = float(_excess_db(rows, "ber", "perfect_ber")[0])
    free_db, tracked_db = _excess_db(longer, "ber", "perfect_ber")
    return Claim(
        NAME,
        "Beyond the paper: a joint estimate from the same preamble does come close to the ideal",
        OURS,
        loss_db,
        "dB",
        verdict(holds=loss_db <= 0.3, holds_in_part=loss_db <= 1),
        f"Its BER of {column(rows, 'ber')[0]:.2e} over the ideal's on the same fades and noise. "
        "There the BER falls tenfold in 10 dB, so this is also the loss in SNR. It holds within "
        f"0.3 dB, partly within 1 dB. With ten data symbols, near 1e-2, the ratio is "
        f"{free_db:.2f} dB, or {tracked_db:.2f} dB when decisions track the phase.",
    )


def _bounds_claim(rows: list[Row], others: list[Row]) -> Claim:
    gap_db = max(float(np.abs(_excess_db(rows, *pair)).max()) for pair in BOUNDED.items())

    def gaps(estimator: str, snr_db: int) -> str:
        chosen = select(others, estimator=estimator, snr_db=snr_db)
        image_db, cfo_db = (_excess_db(chosen, *pair)[0] for pair in BOUNDED.items())
        return f"{estimator} at {snr_db} dB, {image_db:.1f} and {cfo_db:.1f} dB"

    return Claim(
        NAME,
        "Beyond the paper: the joint estimates of imbalance and CFO meet their Cramer-Rao bounds",
        OURS,
        gap_db,
        "dB",
        verdict(holds=gap_db <= 0.5, holds_in_part=gap_db <= 2),
        "The largest distance of either MSE from its bound, from 10 to 60 dB; it holds within 0.5 "
        "dB, partly within 2 dB. The others' distances, for imbalance and CFO: "
        f"{gaps('least-squares', 10)}; {'; '.join(gaps(one, 30) for one in PAPER_FORMS)}.",
    )


def _curves(
    title: str, rows: list[Row], x: str, y: str, key: str, best: tuple[str, str] | None = None
) -> Plot:
    """Plot a column for each value of a scheme's key, with the mean of the best possible."""
    unit = SPACING_HZ if x == "cfo_hz" else 1
    values = dict.fromkeys(row[f"scheme.{key}"] for row in rows)
    groups = {str(one): select(rows, **{key: one}) for one in values}
    lines = {label: (column(one, x) / unit, column(one, y)) for label, one in groups.items()}
    if best:
        mean = np.mean([column(one, best[1]) for one in groups.values()], axis=0)
        lines[best[0]] = next(iter(lines.values()))[0], mean
    x_label = "CFO (carrier spacings)" if x == "cfo_hz" else "SNR (dB)"
    return Plot(title, x_label, "BER" if y == "ber" else "MSE", dict(lines), log_y=True)


def _image_plot(rows: list[Row]) -> Plot:
    groups = {
        f"{power} power, CFO {cfo_hz / SPACING_HZ:g}": select(rows, power=power, cfo_hz=cfo_hz)
        for power in ("equal", "optimised")
        for cfo_hz in np.unique(column(rows, "cfo_hz"))
    }
    return Plot(
        "Fig. 3: the paper's estimate of the imbalance",
        "SNR (dB)",
        "MSE",
        {key: (column(one, "snr_db"), column(one, "rx_image_mse")) for key, one in groups.items()},
        log_y=True,
    )


def reproduce(experiments: Experiments) -> Findings:
    channel, image, cfo, ber, loss, tracking, bounds = (
        experiments.run(f"{NAME}-{name}")
        for name in ("channel", "image", "cfo", "ber", "loss", "tracking", "bounds")
    )
    histories = designs.search_histories()
    claims = [
        designs.carriers_claim(channel),
        designs.power_claim(image),
        designs.convergence_claim(histories),
        designs.peak_claim(),
        _image_claim(image),
        _range_claim(cfo),
        _ber_claim(ber),
        _joint_claim(loss, tracking),
        _bounds_claim(bounds, ber),
    ]
    ideal = ("ideal", "perfect_ber")
    counted = [row for row in ber if row["snr_db"] != 60]  # there the ideal makes too few errors
    plots = [
        _image_plot(image),
        _curves("The channel's estimate", channel, "snr_db", "channel_mse", "carriers"),
        _curves("Fig. 4: BER at 25 dB", cfo, "cfo_hz", "ber", "estimator", ideal),
        _curves("Fig. 5: BER at 0.4 spacings", counted, "snr_db", "ber", "estimator", ideal),
        *(
            _curves(title, ber, "snr_db", error, "estimator", ("Cramer-Rao bound", BOUNDED[error]))
            for title, error in zip(
                ("The imbalance's estimate at 0.4 spacings", "The CFO's estimate, in spacings"),
                BOUNDED,
                strict=True,
            )
        ),
        *designs.design_plots(histories),
    ]
    return Findings(CITATION, claims, plots)
