"""Relativistic value at risk (RLVaR): EVaR with Kaniadakis's entropy in place of Shannon's."""
