"""The formula of a closed-form signal, in plain text or LaTeX. This runs on the host."""

import dataclasses
import math
import re
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from jsig.transforms.modes import Impulses, Terms


def formula(
    terms: Terms, impulses: Impulses, errors: Any, *, discrete: bool, real: bool, latex: bool
) -> str:
    """Return the formula of one signal from its `terms()`, `impulses()` and its poles' errors."""
    if any(np.isnan(x).any() for x in (*terms, *impulses)):
        return "nan"
    style = _Notation(discrete, latex, 32 * float(np.finfo(errors.dtype).eps))
    groups, spikes = _collect(terms, impulses, errors, style)
    products: _Sum = []
    for (time, order), weight in sorted(spikes.items(), key=lambda x: (x[0][0], -x[0][1])):
        delta = style.name("δ")
        delta += "'" * order if order < 4 else f"^{{({order})}}" if latex else f"^({order})"
        weight = weight.real if real else weight
        products += [(weight, [style.at(delta, style.since(time))])] if weight else []
    for (start, right), table in sorted(groups.items(), key=lambda x: (x[0][0], not x[0][1])):
        slowest_first = lambda x: (-abs(x[0]) if discrete else -x[0].real, x[0].imag, -x[1])  # noqa: E731
        inner = [
            product
            for p, k in sorted(table, key=slowest_first)
            if table[p, k] and not (real and p.imag < 0)
            for product in _products(table[p, k], p, k, style.since(start), real, style)
        ]
        step = style.at("u", style.since(start) if right else style.since(start - discrete, -1))
        if len(inner) > 1:
            inner = [(1, [f"({style.total(inner)})"])]
        products += [(c, [*factors, step]) for c, factors in inner]
    return style.total(products)


# Products with their signs: each is a coefficient, and the factors that follow it.
_Sum = list[tuple[complex, list[str]]]


@dataclasses.dataclass(frozen=True)
class _Notation:
    discrete: bool
    latex: bool
    noise: float

    def number(self, x: complex) -> str:
        re_, im = (0.0 if abs(v) <= self.noise * abs(x) else v for v in (x.real, x.imag))
        if im:
            return (
                f"({self.number(re_)}{'+' if im > 0 else '-'}{self.number(abs(im))}j)"
                if re_
                else f"{self.number(im)}j"
            )
        text = f"{re_ + 0.0:.6g}"
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text) if self.latex else text

    def name(self, word: str) -> str:
        return {"cos": r"\cos", "sin": r"\sin", "δ": r"\delta"}[word] if self.latex else word

    def power(self, base: str, exponent: str) -> str:
        if self.latex:
            return f"{base}^{{{exponent}}}"
        return f"{base}^{exponent}" if exponent.isalnum() else f"{base}^({exponent})"

    def since(self, start: float, sign: int = 1) -> str:
        """Return `sign * (time - start)`."""
        offset = -sign * start
        size = str(abs(int(offset))) if self.discrete else self.number(abs(offset))
        tail = f" {'+' if offset > 0 else '-'} {size}" if offset else ""
        return ("-" if sign < 0 else "") + ("n" if self.discrete else "t") + tail

    def at(self, function: str, argument: str) -> str:
        return f"{function}[{argument}]" if self.discrete else f"{function}({argument})"

    def total(self, products: _Sum) -> str:
        text = ""
        for coefficient, factors in products:
            number = self.number(coefficient)
            sign, number = ("-", number[1:]) if number[0] == "-" else ("+", number)
            if number != "1" or not factors:
                joint = (
                    [r"\cdot" if self.latex else "*"] if factors and factors[0][0].isdigit() else []
                )
                factors = [number, *joint, *factors]
            text += (f" {sign} " if text else sign.strip("+")) + " ".join(factors)
        return text or "0"


def _collect(terms: Terms, impulses: Impulses, errors: Any, style: _Notation) -> tuple[dict, dict]:
    """Merge like terms, into `{(start, right): {(pole, power): c}}` and `{(time, order): c}`."""
    groups: dict = {}
    spikes: dict = {}
    known: list[tuple[complex, float]] = []
    for weight, time, order in zip(*(x.tolist() for x in impulses), strict=True):
        _add(spikes, (time, order), weight, style.noise)
    for c, p, k, start, right, error in zip(*(x.tolist() for x in (*terms, errors)), strict=True):
        p = complex(*(0.0 if abs(v) <= error else v for v in (p.real, p.imag)))
        p = next((q for q, slack in known if abs(p - q) <= error + slack), p)
        known.append((p, error))
        if c == 0:
            continue
        if style.discrete and p == 0:
            _add(spikes, (start + k, 0), c, style.noise)
            continue
        for power, value in enumerate((c * _polynomial(k, p, style.discrete)).coef):
            _add(groups.setdefault((start, right), {}), (p, power), value, style.noise)
    if style.discrete:
        for start in sorted({start for start, _ in groups if 0 < abs(start) <= 8}, key=abs):
            groups, spikes = _started_at_zero(groups, spikes, start, style.noise)
    return groups, spikes


def _polynomial(power: int, pole: complex, discrete: bool) -> Polynomial:
    """Return what multiplies the exponential in a term, in the time since its start."""
    if not discrete or not power:
        return Polynomial.basis(power)
    return Polynomial.fromroots(range(power)) / math.factorial(power) / pole**power


def _add(table: dict, key: Any, value: Any, noise: float) -> None:
    """Add to an entry of `table`, which becomes exactly zero if it cancels."""
    total = table.get(key, 0) + value
    table[key] = 0 if abs(total) <= noise * abs(value) else total


def _started_at_zero(groups: dict, spikes: dict, start: float, noise: float) -> tuple[dict, dict]:
    """Rewrite the terms that switch at `start` with `u[n]`, unless that takes more impulses."""
    moved, extra = {key: dict(table) for key, table in groups.items()}, dict(spikes)
    for right in (True, False):
        for (p, k), c in moved.pop((start, right), {}).items():
            if not 0.01 < abs(p) ** start < 100:  # the terms would grow only to cancel
                return groups, spikes
            polynomial = c * Polynomial([-start, 1]) ** k / p**start
            for power, value in enumerate(polynomial.coef):
                _add(moved.setdefault((0, right), {}), (p, power), value, noise)
            for n in range(int(min(start, 0)), int(max(start, 0))):
                sign = 1 if right == (start < 0) else -1
                _add(extra, (n, 0), sign * polynomial(n) * p**n, noise)
    before, after = (sum(weight != 0 for weight in x.values()) for x in (spikes, extra))
    return (moved, extra) if after <= before else (groups, spikes)


def _products(c: complex, p: complex, k: int, time: str, real: bool, style: _Notation) -> _Sum:
    """Write one term. In a real signal the upper one of a conjugate pair stands for both."""
    wrapped = time if len(time) == 1 else f"({time})"
    factors = [] if not k else [wrapped if k == 1 else style.power(wrapped, str(k))]
    waves: _Sum = [(c.real if real else c, [])]
    if real and p.imag:
        w, p = (float(np.angle(p)), abs(p)) if style.discrete else (p.imag, p.real)
        angle = style.total([(w, [wrapped])]) if style.number(w) != "1" else time
        parts = (2 * c.real, "cos"), (-2 * c.imag, "sin")
        waves = [
            (v, [f"{style.name(f)}({angle})"]) for v, f in parts if abs(v) > style.noise * abs(c)
        ]
    if style.discrete and abs(p - 1) > style.noise:
        base = style.number(p)
        plain = re.fullmatch(r"[\d.]+|\(.*\)", base)
        factors.append(style.power(base if plain else f"({base})", time))
    elif not style.discrete and p:
        factors.append(style.power("e", style.total([(p, [wrapped])])))
    return [(v, factors + wave) for v, wave in waves]
