"""Closed-form signals, partial fractions, and the z and Laplace transforms."""
