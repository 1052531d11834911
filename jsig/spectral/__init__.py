"""Spectra of signals that are cut into frames, or sampled unevenly."""
