"""The error budget: each fitted term's power against the wanted signal's, during the bursts."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hilbench.analysis.waveform.fit import NONLINEAR, Fit
from hilbench.arrays import Complexes, Reals
from hilbench.units import to_db

PHASE_NOISE_EDGES = np.geomspace(2.0**-17, 0.5, 33)  # half octaves, in cycles a sample
_SIGNIFICANT = 12.0  # a power over its estimate's variance; less gives a size within no 2 dB
_GROUPS: dict[str, tuple[str, ...]] = {
    "lo_leakage": ("lo_leakage",),
    "dc": ("dc",),
    "rx_image": ("rx_image",),
    "tx_image": ("tx_image",),
    "lo_harmonic": ("harmonic3", "harmonic5"),
    "compression": NONLINEAR,
}
_MIN_SILENCE = 64


@dataclass
class Budget:
    """Powers over the signal's. A term that the capture cannot show is None."""

    signal_power: float
    terms: dict[str, float | None] = field(default_factory=dict)
    bounds: list[str] = field(default_factory=list)  # the terms that are only upper bounds
    notes: list[str] = field(default_factory=list)
    total: float = 0.0  # all that a linear filter and the CFO do not explain
    phase_noise_bands: Reals = field(default_factory=lambda: np.zeros(PHASE_NOISE_EDGES.size - 1))

    def measured(self, name: str) -> float:
        """Return a term's power, or zero if it was not seen."""
        return 0.0 if name in self.bounds else self.terms.get(name) or 0.0

    def add(self, name: str, power: float, bound: float | None) -> None:
        self.terms[name] = power if bound is None else bound
        self.bounds += [] if bound is None else [name]

    def as_json(self) -> dict[str, object]:
        """Return the terms in dBc, the largest first, and then what is left."""
        rest = ("residual", "noise", "unexplained")
        names = sorted(self.terms.keys() - rest, key=lambda name: (-(self.terms[name] or 0), name))
        powers = {f"{name}_dbc": self.terms[name] for name in (*names, *rest)}
        levels = {
            key: None if power is None else round(to_db(power), 2) for key, power in powers.items()
        }
        return {**levels, "bounds": [f"{name}_dbc" for name in self.bounds], "notes": self.notes}


def _smoothed(powers: Reals, length: int) -> Reals:
    sums = np.cumsum(np.pad(powers, (length // 2 + 1, length // 2)))
    return np.asarray((sums[length // 2 * 2 + 1 :] - sums[: powers.size]) / (length // 2 * 2 + 1))


def _power(values: Complexes, where: NDArray[np.bool_]) -> float:
    return float(np.mean(np.abs(values[where]) ** 2))


def _noise_in(fit: Fit, name: str, bursts: NDArray[np.bool_], is_alone: bool) -> float:
    """Return the power that the residual alone would put into a term."""
    column = fit.columns[name]
    energy = float(np.vdot(column, column).real)
    products = fit.residual * column.conj()
    # Sums over long stretches see a residual that is crowded near this term's frequency.
    coloured = sum(abs(part.sum()) ** 2 for part in np.array_split(products, 16)) * 16 / 15
    variance = max(float(coloured), float(np.vdot(products, products).real)) / energy**2
    return variance * _power(column, bursts) * (fit.inflations[name] if is_alone else 1)


def make_budget(fit: Fit, quiet: Complexes | None = None) -> Budget:
    """``quiet`` are samples from outside the waveform, for one that has no silence of its own."""
    sent_powers = np.abs(fit.sent) ** 2
    level = float(np.sum(sent_powers**2) / np.sum(sent_powers))
    bursts = fit.used & (_smoothed(sent_powers, 9) > 1e-3 * level)
    silence = fit.used & (_smoothed(sent_powers, fit.taps.size + 8) < 1e-6 * level)
    budget = Budget(_power(fit.signal, bursts))
    errors = fit.residual.copy()
    groups = dict(_GROUPS)
    if "tx_image" in fit.mimicked and "rx_image" in fit.coefficients:
        groups["image"] = groups.pop("rx_image") + groups.pop("tx_image")
        budget.notes.append("At so small a CFO the TX and RX images coincide: image_dbc is both.")
    if "lo_leakage" in fit.mimicked:
        groups |= {"dc": ("dc", "lo_leakage"), "lo_leakage": ()}
        budget.notes.append("At so small a CFO the LO leakage lies on the DC: dc_dbc is both.")
    for group, members in groups.items():
        present = [name for name in members if name in fit.coefficients]
        if not present:
            budget.terms[group] = None
            budget.notes += [f"With this waveform and CFO, {group}_dbc does not show."] * bool(
                members
            )
            continue
        term = np.sum([fit.coefficients[name] * fit.columns[name] for name in present], axis=0)
        errors += term
        power = _power(term, bursts) / budget.signal_power
        chance = (
            sum(_noise_in(fit, name, bursts, len(present) == 1) for name in present)
            / budget.signal_power
            + 1e-13
        )
        is_seen = power > _SIGNIFICANT * chance / math.sqrt(len(present))
        budget.add(
            group,
            power - chance,
            None if is_seen else (math.sqrt(power) + 2 * math.sqrt(chance)) ** 2,
        )

    wander = float(np.average(fit.wander_rad**2, weights=np.abs(fit.signal) ** 2))
    budget.total = _power(errors, bursts) / budget.signal_power + wander
    count, unknowns = int(bursts.sum()), fit.taps.size + len(fit.coefficients)
    left = (
        _power(fit.residual, bursts)
        / budget.signal_power
        * count
        / max(count - unknowns, count / 2)
    )
    left -= _add_phase_noise(fit, budget, bursts, wander)
    budget.terms["residual"] = left
    if silence.sum() >= _MIN_SILENCE:
        quiet = fit.residual[silence]
    if quiet is None or quiet.size < _MIN_SILENCE:
        budget.terms |= {"noise": None, "unexplained": None}
        budget.notes.append(
            "There is no silence, so the residual cannot be split into noise and the rest."
        )
        return budget
    budget.terms["noise"] = noise = float(np.mean(np.abs(quiet) ** 2)) / budget.signal_power
    # Filtered noise has fewer independent samples than it has samples.
    doubt = 1.2 * math.sqrt(noise**2 / quiet.size + left**2 / count)
    budget.add(
        "unexplained",
        left - noise,
        None if left - noise > 3 * doubt else max(left - noise, 0) + 2 * doubt,
    )
    return budget


def _add_phase_noise(fit: Fit, budget: Budget, bursts: NDArray[np.bool_], wander: float) -> float:
    """Add the phase noise, and return the part of it that is in the residual.

    Additive noise moves a sample as much along its radius as across; phase noise only across.
    """
    sizes = np.abs(fit.signal) * bursts
    turned = fit.residual * fit.signal.conj() * bursts / np.maximum(np.abs(fit.signal), 1e-300)
    energy = float(np.sum(sizes**2))
    excesses = turned.imag**2 - turned.real**2
    fast, doubt = float(excesses.sum()) / energy, 1.2 * math.sqrt(np.sum(excesses**2)) / energy
    is_seen = fast + wander > 3.5 * doubt
    fast = max(fast, 0.0) * is_seen
    budget.add(
        "phase_noise",
        fast + wander,
        None if is_seen else max(excesses.sum() / energy, 0) + 2 * doubt,
    )
    if is_seen:
        # The signal's own envelope spreads part of the phase noise evenly over all frequencies.
        spread = 1 - sizes.sum() ** 2 / (sizes.size * energy)
        bands = (_band_energies(turned.imag) - _band_energies(turned.real)) / energy
        bands = np.maximum(bands - fast * spread * 2 * np.diff(PHASE_NOISE_EDGES), 0)
        slow = _band_energies(fit.wander_rad) / sizes.size
        budget.phase_noise_bands = fast * bands / max(bands.sum(), 1e-300) + slow
    return fast


def _band_energies(values: Reals) -> Reals:
    energies = 2 * np.abs(np.fft.rfft(values)) ** 2 / values.size
    return np.asarray(
        np.histogram(np.fft.rfftfreq(values.size), PHASE_NOISE_EDGES, weights=energies)[0]
    )
