"""Fit two shelves and eight peaks to a gain curve, and print their settings.

Usage: python examples/fit_equalizer.py [CSV [COLUMN]]

The file's first line names its columns, of which the first is the frequency in Hz.
"""

import argparse

import numpy as np

import jsig

FS = 44100


def load(path: str | None, column: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and gains in dB."""
    if path is None:
        frequency = np.geomspace(20, 20000, 300)
        octave = np.log2(frequency / 1000)
        return frequency, 3 * np.sin(1.3 * octave) - octave / 2 - 6 * np.exp(-8 * (octave - 2) ** 2)
    try:
        table = np.genfromtxt(path, delimiter=",", names=True)
        names = table.dtype.names or ()
        return table[names[0]], table[column or names[1]]
    except (OSError, ValueError, IndexError) as error:
        raise SystemExit(f"cannot read a curve from {path}: {error}") from None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("csv", nargs="?", help="a curve; by default a synthesised one")
    parser.add_argument("column", nargs="?", help="its column of gains; by default the second")
    given = parser.parse_args()
    frequency, gain_db = load(given.csv, given.column)

    usable = np.isfinite(gain_db) & (frequency <= FS / 2)
    fit = jsig.fit_equalizer(frequency, gain_db, FS, weights=usable)

    kinds = ["low shelf", *["peak"] * 8, "high shelf"]
    for kind, centre, gain, q in zip(kinds, fit.frequency, fit.gain_db, fit.q, strict=True):
        print(f"{kind:11}{centre:8.1f} Hz {gain:+7.2f} dB   Q {q:.2f}")
    print(f"RMS error {np.sqrt(fit.loss):.3f} dB")
    print(f"fit.system.sections, of shape {fit.system.sections.shape}, is ready for jsig.sosfilt")
