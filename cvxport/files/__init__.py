"""From files as people have them to a table of returns."""
