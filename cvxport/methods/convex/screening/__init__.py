"""The CVaR family on a working set of scenarios: those near the threshold. The others are summed
into one row.
"""
