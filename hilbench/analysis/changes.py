"""What differs between two runs by more than chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from hilbench.analysis.curves import LEVEL_ERROR_DB, group_rows, number, snr_of
from hilbench.analysis.intervals import NORMAL_QUANTILE, TAIL
from hilbench.analysis.tally import Row

COMPARED = ("ber", "fer", "evm_db")
_BER_SLOPE = 2.3 / 10  # BER falls by about log(BER) times this, in nepers for each decibel


@dataclass(frozen=True)
class Change:
    column: str
    before: Row
    after: Row

    @property
    def is_worse(self) -> bool:
        return (number(self.after, self.column) or 0) > (number(self.before, self.column) or 0)


def match_rows(
    before: Sequence[Row], after: Sequence[Row], keys: Sequence[str]
) -> list[tuple[Row, Row]]:
    """Pair the points that have the same swept values."""
    later = group_rows(after, keys)
    return [
        pair
        for values, rows in group_rows(before, keys).items()
        for pair in zip(rows, later.get(values, []), strict=False)
    ]


def find_changes(pairs: Sequence[tuple[Row, Row]]) -> list[Change]:
    """Return the changes. The chance of even one false alarm among them all is about 5 %."""
    tests = max(len(pairs) * len(COMPARED), 1)
    widening = NormalDist().inv_cdf(1 - TAIL / tests) / NORMAL_QUANTILE
    return [
        Change(column, before, after)
        for before, after in pairs
        for column in COMPARED
        if _differs(column, before, after, widening)
    ]


def _differs(column: str, before: Row, after: Row, widening: float) -> bool:
    lower, upper = sorted((before, after), key=lambda row: number(row, column) or 0)
    small, large = number(lower, column), number(upper, column)
    small_top, large_bottom = number(lower, f"{column}_high"), number(upper, f"{column}_low")
    if small is None or large is None or small_top is None or large_bottom is None:
        return False
    # An attenuator has steps, so two runs may reach slightly different SNRs: that is no change.
    allowance = 0.0
    if lower.get("snr_reached") or upper.get("snr_reached"):
        allowance = 2 * LEVEL_ERROR_DB + min(abs((snr_of(lower) or 0) - (snr_of(upper) or 0)), 0.5)
        if column != "evm_db" and large:
            allowance *= large * -math.log(large) * _BER_SLOPE
    return large - small > allowance + widening * math.hypot(
        small_top - small, large - large_bottom
    )
