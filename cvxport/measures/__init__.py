"""The mathematics of each risk measure: its value, cuts, conic form, lower and smooth models."""
