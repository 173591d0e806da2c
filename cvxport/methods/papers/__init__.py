"""Methods that follow their papers, for teaching and comparison. ``auto`` never picks them."""
