"""Tools that solve many times, or explain a solution."""
