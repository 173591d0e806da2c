"""Points at which one huge number in the data hides the errors of all the others."""
