"""The case, its checks, and the scenes that it is solved as. It is validated once, and then immutable."""
