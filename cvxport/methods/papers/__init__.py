"""Methods that follow their papers, kept for teaching and comparison. ``auto`` never picks them."""
