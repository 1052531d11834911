"""Waveforms, windows, convolution and correlation."""
