"""The Python interface, and the whole run from a case to its result file."""
