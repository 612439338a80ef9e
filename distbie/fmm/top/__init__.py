"""The top level of the FMM, where the far field stays in plane waves."""
