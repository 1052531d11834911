"""Solves, eigenvalues, matrix functions, least squares and roots."""
