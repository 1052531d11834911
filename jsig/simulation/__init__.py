"""Responses in time, of linear, time-varying and nonlinear systems."""
