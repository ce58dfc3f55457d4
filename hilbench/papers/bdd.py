"""Ma's block double differential design: its experiments and its claims."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from hilbench.analysis.tally import Cell, Row
from hilbench.arrays import Complexes, Reals
from hilbench.dsp.payload import Payload
from hilbench.papers.bdd_fading import faded_ser
from hilbench.papers.claims import Claim, Findings, verdict
from hilbench.papers.experiments import Experiments, column, select
from hilbench.plots import Plot
from hilbench.schemes.bdd import Bdd, formulas
from hilbench.units import from_db, to_db

CITATION = (
    'X. Ma, "Block Double Differential Design for OFDM with Carrier Frequency Offset", '
    "Auburn University."
)
ByOrder: TypeAlias = Mapping[int, list[Row]]

_SCHEME = Bdd.name
_NAMES = {"bdd": "BDD", "sd": "SD", "sd+fa": "SD+FA", "block-sd": "Block SD"}
_SAMPLE_RATE_HZ, _CARRIER_HZ, _BLOCK_SAMPLES = 16e6, 5.2e9, 65
_STEP = "channel.cfo_step_hz"
_CLEAR = 1.5  # a ratio of two SERs that the luck of the fades does not explain
_PAPR_FRAMES, _OVERSAMPLING, _PAPR_CHANCE = 1000, 8, 1e-3


def _ser(rows: Iterable[Row], **values: Cell) -> float:
    return float(column(select(rows, **values), "ser").mean())


def _faded(fixed: ByOrder, order: int, snr_db: float, *, exponential: bool = False) -> float:
    powers = np.exp(-np.arange(order + 1.0) * exponential)
    return faded_ser(fixed[order], list(powers / powers.sum()), snr_db)


def _is_near(ratio: float, factor: float = _CLEAR) -> bool:
    return 1 / factor < ratio < factor


def _omegas(rows: Iterable[Row]) -> Reals:
    return 2 * np.pi * column(rows, "cfo_hz") / _SAMPLE_RATE_HZ


def _steps_ppm(rows: Iterable[Row]) -> Reals:
    return 1e6 * column(rows, _STEP) / _CARRIER_HZ


def _diversity_claim(fixed: ByOrder) -> Claim:
    sers = {order: [_faded(fixed, order, snr_db) for snr_db in (20, 30, 40)] for order in fixed}
    slopes = {order: math.log10(ser[1] / ser[2]) for order, ser in sers.items()}
    matches = [abs(slope - (order + 1)) < 0.1 for order, slope in slopes.items()]
    texts = (
        f"L = {order}: {', '.join(f'{one:.2e}' for one in ser)}, slope {slopes[order]:.2f}"
        for order, ser in sers.items()
    )
    return Claim(
        _SCHEME,
        "The diversity order is L + 1",
        2,
        slopes[1],
        "at L = 1",
        verdict(holds=all(matches), holds_in_part=any(matches)),
        f"SER at 20, 30 and 40 dB with equal taps, for {'; for '.join(texts)}. These are "
        "simulations on fixed channels, weighted by how often each occurs. Reproduced if both "
        "slopes over the last 10 dB are within 0.1 of L + 1.",
    )


def _crossing_db(fixed: ByOrder, *, exponential: bool) -> float:
    levels_db = np.arange(6, 25, 0.5)
    flat, two = (
        np.array([_faded(fixed, order, db, exponential=exponential) for db in levels_db])
        for order in (0, 1)
    )
    return float(np.interp(0, np.log(flat / two), levels_db))


def _crossing_claim(fixed: ByOrder) -> Claim:
    found_db, equal_db = (_crossing_db(fixed, exponential=one) for one in (True, False))
    return Claim(
        _SCHEME,
        "A flat channel gives a lower SER than two paths do up to an SNR of 12 dB",
        12,
        found_db,
        "dB",
        verdict(holds=abs(found_db - 12) < 1, holds_in_part=found_db > 12),
        "Where the two curves cross, with tap powers that fall as exp(-l). The paper does not give "
        f"its decay; with equal taps they cross at {equal_db:.1f} dB. Reproduced if the crossing "
        "is within 1 dB of the paper's, partly if it is higher.",
    )


def _asymptote_claim(fixed: ByOrder, four_paths: list[Row]) -> Claim:
    snr_db = float(column(four_paths, "snr_db")[0])
    sers = {order: _faded(fixed, order, snr_db) for order in fixed} | {3: _ser(four_paths)}
    printed = {order: formulas.printed_asymptote(order, from_db(snr_db)) for order in sers}
    ratios = {order: printed[order] / sers[order] for order in sers}
    texts = (
        f"L = {order}: {ser:.2e}, {formulas.fading_ser(order, from_db(snr_db)):.2e}, "
        f"{printed[order]:.2e}"
        for order, ser in sers.items()
    )
    return Claim(
        _SCHEME,
        "Formula (17) gives the SER in fading at high SNR",
        "quite consistent",
        max(ratios.values()),
        "times the simulated SER, at worst",
        verdict(
            holds=all(map(_is_near, ratios.values())),
            holds_in_part=_is_near(ratios[0]) and _is_near(ratios[1]),
        ),
        f"Simulation, (16) and (17) at {snr_db:g} dB with equal taps, for {'; for '.join(texts)}. "
        "(17) is not the limit of (16): at L = 0 and 1 it is half of it, which happens to cancel "
        f"the pessimism of (15). Reproduced if all are within a factor of {_CLEAR}, partly if "
        "those two are, which are the ones that the paper simulates.",
    )


def _fixed_channel_claim(rows: list[Row]) -> Claim:
    snr_db, ser = float(column(rows, "snr_db")[0]), _ser(rows)
    printed = formulas.fixed_channel_ser(1, from_db(snr_db))
    return Claim(
        _SCHEME,
        "Formula (15) gives the SER on a fixed channel",
        printed,
        ser,
        "SER",
        verdict(holds=_is_near(ser / printed), holds_in_part=_is_near(ser / printed, 2)),
        f"Two equal taps at {snr_db:g} dB. (15) leaves out the pulse's gain of L + 1, and that the "
        "two stages share one block's noise. A Gaussian phase error that allows for both gives "
        f"{formulas.phase_error_ser(1, from_db(snr_db)):.1e}. Reproduced if (15) is within a "
        f"factor of {_CLEAR}, partly if within 2.",
    )


def _decoder_claim(paper: list[Row], combining: list[Row]) -> Claim:
    best = float(column(paper, "ser_ml")[0])
    ratio = _ser(paper) / best
    return Claim(
        _SCHEME,
        "The decoder (11) is equivalent to the maximum-likelihood rule (10)",
        1,
        ratio,
        "times the SER of (10)",
        verdict(holds=ratio < 1.02),
        f"On the same samples, with two equal Rayleigh taps at 20 dB, (11) gives {_ser(paper):.2e} "
        f"and a search of (10) {best:.2e}: about {to_db(ratio) / 2:.2f} dB. (11) weighs each tap "
        "by its fourth power, so it is optimal for one tap only. Adding up the taps between the "
        f"stages costs no more, and gives {_ser(combining):.2e}. Reproduced if within 2%.",
    )


def _immunity_claim(fixed: list[Row], fading: list[Row]) -> Claim:
    sers, faded = column(fixed, "ser"), column(select(fading, variant="bdd"), "ser")
    ratio = float(sers.max() / sers.min())
    return Claim(
        _SCHEME,
        "The SER does not depend on the CFO",
        1,
        ratio,
        "highest over lowest SER",
        verdict(holds=ratio < 1.15, holds_in_part=ratio < _CLEAR),
        f"From 0 to pi radians a sample, with two fixed taps, the SER is {sers.min():.2e} to "
        f"{sers.max():.2e}. Reproduced if that is within 15%. In fading at 20 dB, where each point "
        f"has its own luck, it is {faded.mean():.1e} with a scatter of {faded.std(ddof=1):.0e}.",
    )


def _best_claim(rows: list[Row]) -> Claim:
    own, at_zero = select(rows, variant="bdd"), select(rows, cfo_hz=0)
    rivals = np.minimum(*(column(select(rows, variant=one), "ser") for one in ("sd", "sd+fa")))
    leads = rivals > _CLEAR * _ser(own)  # over all CFOs, since they make no difference to it
    return Claim(
        _SCHEME,
        "At 20 dB, BDD has a lower SER than SD and SD with a CFO estimator, at any CFO",
        "best for any CFO",
        int(leads.sum()),
        f"of {leads.size} CFOs",
        verdict(holds=bool(leads.all())),
        f"BDD gives {_ser(own):.1e}. Up to {_omegas(own)[~leads].max(initial=0):.3f} radians a "
        f"sample the better baseline gives {rivals[~leads].mean():.1e}, so BDD leads only beyond "
        f"the estimator's range. Reproduced if it leads by a factor of {_CLEAR} at every CFO. Its "
        f"symbols carry two bits, so its BER is lower: {column(own, 'ber').mean():.1e}. Block SD, "
        f"its pulses with one stage, gives an SER of {_ser(at_zero, variant='block-sd'):.0e} "
        "without CFO.",
    )


def _recovery_claim(rows: list[Row]) -> Claim:
    turn_hz = round(_SAMPLE_RATE_HZ / _BLOCK_SAMPLES)
    still, turned = (
        {variant: _ser(rows, variant=variant, cfo_hz=cfo_hz) for variant in ("sd", "block-sd")}
        for cfo_hz in (0, turn_hz)
    )
    recovers = {variant: turned[variant] < 3 * still[variant] for variant in still}
    return Claim(
        _SCHEME,
        "SD does as well as without CFO whenever a block turns by a whole number of cycles",
        "as at zero CFO",
        turned["sd"],
        "SER",
        verdict(holds=recovers["sd"], holds_in_part=recovers["block-sd"]),
        f"At one cycle a block, SD gives {turned['sd']:.2f} against {still['sd']:.1e} without CFO, "
        "because its data has moved by a carrier. Block SD, which has no carriers, gives "
        f"{turned['block-sd']:.1e} against {still['block-sd']:.1e}. Reproduced if SD is within a "
        "factor of 3, partly if Block SD is; the paper does not define its baseline.",
    )


def _drift(rows: list[Row], variant: str, step_ppm: float) -> tuple[float, str]:
    """Return by what factor this drift raises the SER, and the whole curve as text."""
    chosen = select(rows, variant=variant)
    steps, sers = _steps_ppm(chosen), column(chosen, "ser")
    text = ", ".join(f"{ser:.1e} at {step:g}" for step, ser in zip(steps, sers, strict=True))
    return float(np.interp(step_ppm, steps, sers) / sers[0]), f"The SER is {text} ppm."


def _drift_claims(rows: list[Row]) -> list[Claim]:
    (own, own_text), (rival, rival_text) = _drift(rows, "bdd", 0.25), _drift(rows, "sd+fa", 0.05)
    unit = "times the SER without drift"
    return [
        Claim(
            _SCHEME,
            "BDD tolerates a CFO that drifts by up to 0.25 ppm of the carrier in each block",
            "still works well",
            own,
            unit,
            verdict(holds=own < _CLEAR, holds_in_part=own < 3),
            f"{own_text} The phase is continuous, as an oscillator's is. Reproduced if the SER "
            f"rises by a factor under {_CLEAR}, partly if under 3.",
        ),
        Claim(
            _SCHEME,
            "A drift of 0.05 ppm ruins SD with a CFO estimator",
            "hurts tremendously",
            rival,
            unit,
            verdict(holds=rival > 3, holds_in_part=rival > _CLEAR),
            f"{rival_text} A step of 0.05 ppm turns a block by 0.4 degrees at most. The estimator "
            "is our stand-in for the one that the paper cites, which may be more fragile. "
            f"Reproduced if the SER rises by a factor over 3, partly if over {_CLEAR}.",
        ),
    ]


def _data_blocks(**parameters: object) -> Complexes:
    """Return transmitted blocks without their prefixes, shape (blocks, n_fft)."""
    scheme = Bdd.model_validate({"profile": "paper", "symbols": 8, **parameters})
    form, bodies = scheme.format, scheme.bodies(Payload(1, _PAPR_FRAMES), range(_PAPR_FRAMES))
    blocks = bodies.reshape(-1, form.blocks, form.block_slots)
    return blocks[:, form.references :, form.channel_order :].reshape(-1, form.n_fft)


def _paprs(blocks: Complexes, oversampling: int = 1) -> Reals:
    spectra, half = np.fft.fft(blocks), blocks.shape[1] // 2
    padding = np.zeros((len(blocks), 2 * half * (oversampling - 1)), spectra.dtype)
    powers = np.abs(np.fft.ifft(np.hstack([spectra[:, :half], padding, spectra[:, half:]]))) ** 2
    return np.asarray(powers.max(axis=1) / powers.mean(axis=1))


def _papr_findings() -> tuple[Claim, Plot]:
    pulses = {order: _data_blocks(channel_order=order) for order in (0, 1, 3)}
    peaks = {order: float(_paprs(blocks).max()) for order, blocks in pulses.items()}
    named = {f"L = {order}": blocks for order, blocks in pulses.items()}
    named["QPSK OFDM"] = _data_blocks(variant="sd", bits_per_slot=2)
    between_db = {name: 10 * np.log10(_paprs(one, _OVERSAMPLING)) for name, one in named.items()}
    levels = (f"{name}: {np.quantile(db, 1 - _PAPR_CHANCE):.1f}" for name, db in between_db.items())
    claim = Claim(
        _SCHEME,
        "The peak-to-average power ratio is L + 1",
        2,
        peaks[1],
        "at L = 1",
        verdict(holds=all(_is_near(peak / (order + 1), 1.001) for order, peak in peaks.items())),
        "At the sample rate and without the prefix. Reproduced if that holds to 0.1% for L = 0, 1 "
        f"and 3. An amplifier also meets the peaks between samples: at {_OVERSAMPLING} times the "
        f"rate, one block in {1 / _PAPR_CHANCE:.0f} passes these decibels: {', '.join(levels)}.",
    )
    grid_db = np.arange(0, 12, 0.1)
    plot = Plot(f"PAPR at {_OVERSAMPLING} times the rate", "PAPR (dB)", "Blocks above", log_y=True)
    for name, paprs_db in between_db.items():
        plot.lines[name] = grid_db, np.mean(paprs_db > grid_db[:, None], axis=1)
    return claim, plot


def _fading_plots(fixed: ByOrder, fading: ByOrder) -> list[Plot]:
    measured = Plot("Fading, exponential taps", "SNR (dB)", "SER", log_y=True)
    theory = Plot("Fading, equal taps, against the formulas", "SNR (dB)", "SER", log_y=True)
    grid_db = np.arange(10, 41.0)
    for order, rows in fading.items():
        name = f"L = {order}"
        weighted = [_faded(fixed, order, db, exponential=True) for db in grid_db]
        measured.lines[f"{name}, random channels"] = column(rows, "snr_db"), column(rows, "ser")
        measured.lines[f"{name}, weighted fixed channels"] = grid_db, weighted
        theory.lines[f"{name}, simulated"] = (
            grid_db[::5],
            [_faded(fixed, order, db) for db in grid_db[::5]],
        )
        for label, formula in (("(16)", formulas.fading_ser), ("(17)", formulas.printed_asymptote)):
            theory.lines[f"{name}, {label}"] = (
                grid_db,
                [formula(order, from_db(db)) for db in grid_db],
            )
    return [measured, theory]


def _fixed_plot(rows: list[Row]) -> Plot:
    chosen = select(rows, tap_gains_db=rows[-1]["channel.tap_gains_db"])
    plot = Plot("Two fixed taps of nearly equal power", "SNR (dB)", "SER", log_y=True)
    plot.lines["simulated"] = column(chosen, "snr_db"), column(chosen, "ser")
    grid_db = np.arange(0, 17, 0.5)
    for label, formula in (
        ("(15)", formulas.fixed_channel_ser),
        ("Gaussian phase error", formulas.phase_error_ser),
    ):
        plot.lines[label] = grid_db, [formula(1, from_db(db)) for db in grid_db]
    return plot


def _offset_plots(cfo: list[Row], drift: list[Row]) -> list[Plot]:
    steady = Plot("CFO, at 20 dB", "CFO (radians a sample)", "SER", log_y=True)
    moving = Plot("CFO drift, at 20 dB", "Largest step in a block (ppm)", "SER", log_y=True)
    for variant, name in _NAMES.items():
        chosen = select(cfo, variant=variant)[:-1]  # the last is far off the scale
        steady.lines[name] = _omegas(chosen), column(chosen, "ser")
        if chosen := select(drift, variant=variant):
            moving.lines[name] = _steps_ppm(chosen), column(chosen, "ser")
    return [steady, moving]


def reproduce(experiments: Experiments) -> Findings:
    def run(name: str) -> list[Row]:
        return experiments.run(f"{_SCHEME}-{name}")

    fixed = {0: run("fixed-one-path"), 1: run("fixed-two-paths")}
    fading = {0: run("one-path"), 1: run("two-paths")}
    immunity, cfo, drift = run("immunity"), run("cfo"), run("drift")
    papr_claim, papr_plot = _papr_findings()
    claims = [
        _diversity_claim(fixed),
        _crossing_claim(fixed),
        _asymptote_claim(fixed, run("four-paths")),
        _fixed_channel_claim(immunity),
        _decoder_claim(run("decoder-paper"), run("decoder-combining")),
        _immunity_claim(immunity, cfo),
        _best_claim(cfo),
        _recovery_claim(cfo),
        *_drift_claims(drift),
        papr_claim,
    ]
    plots = [*_fading_plots(fixed, fading), *_offset_plots(cfo, drift), _fixed_plot(fixed[1])]
    return Findings(CITATION, claims, [*plots, papr_plot])
