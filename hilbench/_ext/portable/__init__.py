"""The kernels built for any processor."""
