"""The four kinds of system: making, converting, connecting and discretising them."""
