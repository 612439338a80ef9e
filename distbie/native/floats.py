"""Facts of double precision that many modules need."""

TINY = 1e-300  # in place of a zero that is about to be divided by, or to have its logarithm taken
SAME_PLACE = 1e-15  # coordinates that differ by less than this part of themselves differ only by rounding
NO_VALUE = complex("nan+nanj")  # of a field; a real NaN would leave its imaginary part a plausible zero
UNDERFLOW = 1e-290  # a field this faint has lost digits on its way, or all of them
