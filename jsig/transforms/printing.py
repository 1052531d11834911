"""The formula of a closed-form signal, as arrays."""

import dataclasses
import math
import re
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jsig._base.batching import over_batch
from jsig._base.compiled import compiled
from jsig.transforms.branches import Stacks
from jsig.transforms.modes import signal_modes


class Terms(NamedTuple):
    """The terms of a closed-form signal, one entry for each pole: `(..., terms)`.

    With `k = power`, a term stands for `coefficient * (t - start)^k * exp(pole (t - start))`, or in
    discrete time `coefficient * binom(n - start, k) * pole^(n - start - k)`. It applies from
    `start` on if `right_sided`, and before `start` if not. Like terms are not merged.
    """

    coefficient: Array
    pole: Array
    power: Array
    start: Array
    right_sided: Array


class Impulses(NamedTuple):
    """The impulses of a closed-form signal, `(..., count)`. `derivative` is 0 in discrete time."""

    weight: Array
    time: Array
    derivative: Array


@compiled
def terms_of(stacks: Stacks) -> tuple[Terms, Array]:
    """Return the terms, and the errors of their poles."""
    discrete = stacks[0].discrete
    modes = over_batch(signal_modes, signal=(stacks, stacks[0].shift.shape[:-1]))
    weight = jnp.where(modes.right, 1, -1).astype(modes.shift.dtype)
    if not discrete:
        steps = jnp.arange(1, stacks[-1].order, dtype=weight.dtype)
        weight /= jnp.where(steps <= modes.power[..., None], steps, 1).prod(-1)
    start = modes.shift + discrete
    return Terms(
        weight * modes.coefficient, modes.pole, modes.power, start, modes.right
    ), modes.error


@compiled
def impulses_of(stacks: Stacks, *, real: bool) -> Impulses:
    """Return the impulses."""
    parts = []
    for stack in stacks:
        order, shift = jnp.arange(stack.width), stack.shift[..., None]
        time, order = (shift - order, 0 * order) if stack.discrete else (shift, order)
        weight = stack.direct.real if real else stack.direct
        parts.append([jax.lax.collapse(v, -2) for v in jnp.broadcast_arrays(weight, time, order)])
    return Impulses(*(jnp.concatenate(column, -1) for column in zip(*parts, strict=True)))


# A closed-form signal as a formula, in plain text or LaTeX. This runs on the host.


# Products with their signs: each is a coefficient, and the factors that follow it.
Sum = list[tuple[complex, list[str]]]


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

    def total(self, products: Sum) -> str:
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


def _polynomial(power: int, pole: complex, discrete: bool) -> Polynomial:
    """Return what multiplies the exponential in a term, in the time since its start."""
    if not discrete or not power:
        return Polynomial.basis(power)
    return Polynomial.fromroots(range(power)) / math.factorial(power) / pole**power


def _add(table: dict, key: Any, value: Any, noise: float) -> None:
    """Add to an entry of `table`, which becomes exactly zero if it cancels."""
    total = table.get(key, 0) + value
    table[key] = 0 if abs(total) <= noise * abs(value) else total


def _collect(terms: Any, impulses: Any, errors: Any, style: _Notation) -> tuple[dict, dict]:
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


def _products(c: complex, p: complex, k: int, time: str, real: bool, style: _Notation) -> Sum:
    """Write one term. In a real signal the upper one of a conjugate pair stands for both."""
    wrapped = time if len(time) == 1 else f"({time})"
    factors = [] if not k else [wrapped if k == 1 else style.power(wrapped, str(k))]
    waves: Sum = [(c.real if real else c, [])]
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


def formula(
    terms: Any, impulses: Any, errors: Any, *, discrete: bool, real: bool, latex: bool
) -> str:
    """Return the formula of one signal from its `terms()`, `impulses()` and its poles' errors."""
    if any(np.isnan(x).any() for x in (*terms, *impulses)):
        return "nan"
    style = _Notation(discrete, latex, 32 * float(np.finfo(errors.dtype).eps))
    groups, spikes = _collect(terms, impulses, errors, style)
    products: Sum = []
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
