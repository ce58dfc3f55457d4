"""The papers' experiments and claims: one module a paper, each with a function ``reproduce``."""

PAPERS = ("iq-preamble", "jsps", "pilot-mux", "bdd", "pilot-shift")
