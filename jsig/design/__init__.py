"""IIR and FIR filter design."""
