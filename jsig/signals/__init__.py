"""Waveforms, convolution, correlation, Fourier analysis and sampling."""
