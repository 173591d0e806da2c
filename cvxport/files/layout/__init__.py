"""From a grid in any layout to a row per date and a column per asset."""
