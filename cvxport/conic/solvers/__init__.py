"""The numerical solvers. What they return is their own word, which nothing here has checked."""
