"""One module or folder for each named method."""
