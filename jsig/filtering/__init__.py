"""Running filters that are given by their coefficients."""
