"""From a file to a grid of cells, and from cells to numbers and dates."""
