"""Interior-point methods: one loop and one Newton system, for the paths that the papers follow."""
