"""Worst-case measures (Lobo, chapter 4) and robust constraints (section 2.2)."""
