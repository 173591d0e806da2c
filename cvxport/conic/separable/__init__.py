"""Programs that are separable by asset, apart from a few rows. Start with ``structure.py``."""
