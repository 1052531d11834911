"""Sampling, reconstruction and resampling."""
