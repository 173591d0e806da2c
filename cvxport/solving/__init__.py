"""The front door: checks, choosing a method, and explaining failure."""
