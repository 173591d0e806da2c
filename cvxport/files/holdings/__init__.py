"""From a list of positions, or a broker's export, to an amount per asset."""
