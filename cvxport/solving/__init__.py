"""The entry points: checking a problem, choosing a method, retrying, and explaining failure."""
