"""Interior-point methods, Mehrotra's and the papers', and their Newton systems."""
