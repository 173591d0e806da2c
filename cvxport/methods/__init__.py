"""The optimisation algorithms, and the master problem and search state that they work on."""
