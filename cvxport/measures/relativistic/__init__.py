"""Relativistic value at risk, which is EVaR with Kaniadakis's entropy in place of Shannon's."""
