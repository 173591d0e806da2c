"""The tolerances that more than one part of the judge uses. They are relative, unless a comment
says otherwise.

The *size* of a quantity is what it would be if none of its terms cancelled. For a @ y it is |a| @
|y|.
"""

#: The default gap for a convex problem.
CONVEX_TOLERANCE = 1e-6
#: The default gap for a problem with integers.
INTEGER_TOLERANCE = 1e-4
#: The largest violation that a returned point may have. A user can loosen the gap, but not this.
FEASIBILITY = 1e-6
#: Where terms cancel, an error is divided by this fraction of their size, and not by the little
#: that is left.
CANCELLATION_FLOOR = 1e-3
#: A value below this fraction of its size is zero, as far as a numerical solver can tell.
NEGLIGIBLE = 1e-9
#: The rounding error of a short sum, as a fraction of its size: a few units in the last place.
ROUNDING = 1e-15
#: A difference below this fraction of its terms' size is taken as zero, since it is within their
#: last few binary digits. It has room for the ROUNDING in a computed result, and as much again.
LAST_DIGITS = 2 * ROUNDING
