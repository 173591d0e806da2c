"""Walking a policy through a history."""
