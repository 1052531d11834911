"""The compiled kernels: finding them, choosing them and calling them."""
