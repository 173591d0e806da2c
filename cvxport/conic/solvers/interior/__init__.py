"""Interior-point methods that share one Newton system: Mehrotra's, and the papers' methods."""
