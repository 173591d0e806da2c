"""Spectral measures, which put rising weights on the sorted losses."""
