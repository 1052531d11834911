"""Batched minimisation and nonlinear least squares."""
