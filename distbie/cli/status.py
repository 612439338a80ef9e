"""The exit statuses."""

DONE, FAILED, BAD_INPUT, NOT_CONVERGED = range(4)
STOPPED = 75  # EX_TEMPFAIL of sysexits.h: try again
