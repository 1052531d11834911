"""The DFT, the DTFT, Fourier series and the Fourier transform."""
