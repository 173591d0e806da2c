"""Writing on/off terms as rows of a program: big-M links, their tightening, and the perspective."""
