"""The methods for convex problems that ``auto`` chooses among."""
