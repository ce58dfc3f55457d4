"""The float64 NumPy reference: each module does plainly what its namesake in ``ext/`` does fast.

Frequencies are in cycles a sample, and phases in cycles.
"""
