"""Spectral risk measures: weighted sums of the sorted losses, with more weight on worse ones."""
