"""From a raw 64-channel recording to the power in each band of the EEG.

The recording is made up, so the right answers are known: an alpha rhythm that grows from the first
channel to the last, under noise, mains hum, and the electrodes' offsets and drift.
"""

import numpy as np

import jsig

FS, SECONDS, CHANNELS = 1000.0, 120, 64
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 70)}
NOISE = 2e-7  # volts per root hertz

rng = np.random.default_rng(0)
t = np.arange(SECONDS * FS) / FS
amplitudes = np.linspace(5e-6, 40e-6, CHANNELS)[:, None]
raw = (
    amplitudes * np.sin(2 * np.pi * 10.3 * t)
    + rng.normal(0, NOISE * np.sqrt(FS / 2), (CHANNELS, t.size))
    + 100e-6 * np.sin(2 * np.pi * 50 * t)
    + rng.normal(0, 0.1, (CHANNELS, 1)) * (1 + t / SECONDS)
)

# The offsets are 10,000 times the signal, so they go first, while the data is still float64.
clean = jsig.detrend(raw)
clean = jsig.filtfilt(*jsig.iirnotch(50.0, 30.0, fs=FS), clean)
clean, fs = jsig.decimate(clean, 4), FS / 4

f, density = jsig.welch(clean, fs, nperseg=500)
for name, (low, high) in BANDS.items():
    inside = (f >= low) & (f < high)
    power = density[:, inside].sum(-1) * f[1]
    print(f"{name:5}  {power[0] * 1e12:8.2f} to {power[-1] * 1e12:8.2f} uV^2")

alpha = jsig.sosfiltfilt(jsig.butter(4, BANDS["alpha"], "bandpass", output="sos", fs=fs), clean)
envelope = np.median(abs(jsig.hilbert(alpha)), -1)
print(f"alpha's envelope  {envelope[0] * 1e6:.1f} to {envelope[-1] * 1e6:.1f} uV")

f, shared = jsig.coherence(clean[:, None], clean, fs, nperseg=500)
pairs = np.triu_indices(CHANNELS, 1)
at_alpha, at_beta = (shared[..., abs(f - hz).argmin()][pairs].mean() for hz in (10.3, 20))
print(f"mean coherence of all pairs  {at_alpha:.2f} at alpha, {at_beta:.2f} at beta")
