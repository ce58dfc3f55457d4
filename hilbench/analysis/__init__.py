"""From frames to numbers: counts, intervals, comparisons and verdicts."""
