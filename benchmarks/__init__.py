"""hilbench beside its peers. Run ``make bench``."""
