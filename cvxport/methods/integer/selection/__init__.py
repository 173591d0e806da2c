"""Choosing at most k assets."""
