"""How much of an answer is noise in the scenarios."""
