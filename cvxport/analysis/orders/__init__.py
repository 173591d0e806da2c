"""From target weights to an order in whole shares."""
