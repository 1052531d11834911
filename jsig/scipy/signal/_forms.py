"""One filter as polynomials, roots, sections or matrices, and its change of band in those forms."""

from typing import Any

import numpy as np

import jsig
from jsig._base.checks import check_choice
from jsig._numerics.polynomials import leading_zeros
from jsig.scipy.signal._calls import (
    as_rate,
    as_scalar,
    floats,
    is_host,
    like_scipy,
    namespace,
    real_if_so,
    run,
    vectors,
)
from jsig.scipy.signal._filtering import as_sections
from jsig.scipy.signal._pairing import paired_sections
from jsig.systems.models import arrays_of


def trimmed(p: Any) -> Any:
    """Drop the leading zeros that all rows share, if they are on the host. One entry stays."""
    return p[..., min(leading_zeros(p).min(), p.shape[-1] - 1) :] if is_host(p) and p.size else p


def padded(p: Any, length: int) -> Any:
    """Put zeros in front of the last axis, up to `length`."""
    return namespace(p).pad(p, [(0, 0)] * (p.ndim - 1) + [(length - p.shape[-1], 0)])


@like_scipy
def normalize(b: Any, a: Any) -> tuple[Any, Any]:
    """Divide by the first coefficient of `a`, with leading zeros dropped. `b` may have rows."""
    is_listed = isinstance(b, list | tuple) or getattr(b, "dtype", None) == np.dtype(object)
    if is_listed and any(np.ndim(row) == 1 for row in b):
        b = [padded(floats(b=row)[0], max(map(np.size, b))) for row in b]
    b, a = floats(b=b, a=a)
    if a.ndim != 1 or b.ndim > 2 or not b.size:
        raise ValueError(
            f"b must have one or two axes, and a one; got shapes {b.shape} and {a.shape}"
        )
    if not a.size or (is_host(a) and not a.any()):
        raise ValueError("a must have a coefficient that is not zero")
    b, a = trimmed(b), trimmed(a)
    return (b[0] if b.shape[:-1] == (1,) else b) / a[0], a / a[0]


def from_roots(z: Any, p: Any, k: Any, dt: Any = None) -> jsig.System:
    """Return SciPy's triple as a system of jsig's."""
    zeros, poles = vectors(z=z, p=p)
    return jsig.zpk(zeros, poles, as_scalar("k", k), dt)


def roots_and_gain(
    system: jsig.System, on_host: bool, in_order: bool = True
) -> tuple[Any, Any, Any]:
    """Return a system of jsig's as SciPy's triple."""
    model = system.to_zpk()
    if not on_host:
        return model.zeros, model.poles, model.gain
    return listed(model.zeros, in_order), listed(model.poles, in_order), model.gain


def listed(roots: Any, in_order: bool = True) -> np.ndarray:
    """Return the finite roots, `in_order` as NumPy's mostly are: the largest first, upper first."""
    found = np.array(roots)
    found = found[~np.isinf(found)]
    return real_if_so(found[np.lexsort((-found.imag, -abs(found)))] if in_order else found)


@like_scipy
def tf2zpk(b: Any, a: Any) -> tuple[Any, Any, Any]:
    """Return the zeros, poles and gain of a ratio of polynomials in descending powers."""
    b, a = normalize(b, a)
    return roots_and_gain(jsig.tf(*vectors(b=b, a=a)), is_host(b))


@like_scipy
def zpk2tf(z: Any, p: Any, k: Any) -> tuple[Any, Any]:
    """Return the polynomials with these zeros, poles and gain. Traced roots must be in pairs."""
    zeros, poles = floats(z=z, p=p)
    gain = as_scalar("k", k) if np.size(k) == 1 else k
    model = jsig.zpk(zeros, poles, gain).to_tf()
    b, a = padded(model.num, zeros.shape[-1] + 1), model.den[(0,) * (model.den.ndim - 1)]
    return (real_if_so(np.array(b)), real_if_so(np.array(a))) if is_host(zeros, k) else (b, a)


@like_scipy
def zpk2sos(z: Any, p: Any, k: Any, pairing: str | None = None, *, analog: bool = False) -> Any:
    """Return second-order sections, with the sharpest last and the gain in the first.

    A digital filter with fewer zeros than poles has no delay for that, unless `pairing="minimal"`.
    JAX's arrays are paired as by jsig's `to_sos`, which gives the same filter in other rows.
    """
    check_choice("pairing", pairing, (None, "nearest", "keep_odd", "minimal"))
    if analog and pairing not in (None, "minimal"):
        raise ValueError(f'for an analog filter, pairing must be "minimal"; got {pairing!r}')
    (zeros, poles), gain = vectors(z=z, p=p), as_scalar("k", k)
    if np.iscomplexobj(gain) and (not is_host(gain) or gain.imag):
        raise ValueError(f"k must be real, got {k}")
    pairing = pairing or ("minimal" if analog else "nearest")
    if pairing == "minimal" and len(zeros) > len(poles):
        got = f"got {len(poles)} poles and {len(zeros)} zeros"
        raise ValueError(f"this pairing must have len(p)>=len(z), {got}")
    if is_host(zeros, gain):
        return paired_sections(zeros, poles, gain.real, pairing, analog)
    if pairing != "minimal":
        zeros, poles = (padded(r, max(len(zeros), len(poles))) for r in (zeros, poles))
    return jsig.zpk(zeros, poles, gain.real, None if analog else 1.0).to_sos().sections


@like_scipy
def tf2sos(b: Any, a: Any, pairing: str | None = None, *, analog: bool = False) -> Any:
    """Return second-order sections, as `zpk2sos` does. Leading zeros of `b` stay a delay."""
    b, a = map(real_if_so, vectors(b=b, a=a))
    is_causal = not analog and pairing in (None, "nearest", "keep_odd")
    if is_causal and not (is_host(b) and b[:1].all()):
        return jsig.digital_filter(b, trimmed(a)).to_sos().sections
    return zpk2sos(*tf2zpk(b, a), pairing, analog=analog)


@like_scipy
def sos2tf(sos: Any) -> tuple[Any, Any]:
    """Multiply second-order sections out."""
    (rows,) = floats(sos=as_sections(sos), least=2)
    model, length = jsig.sos(rows, None).to_tf(), 2 * len(rows) + 1
    return padded(model.num, length), padded(model.den, length)


@like_scipy
def sos2zpk(sos: Any) -> tuple[Any, Any, Any]:
    """Return two zeros and two poles for each section, with 0 for a missing one, and a gain."""
    (rows,) = floats(sos=as_sections(sos), least=2)
    xp, halves = namespace(rows), rows.reshape(-1, 2, 3)
    roots = xp.asarray(run(jsig.roots, halves))
    zeros, poles = xp.where(xp.isinf(roots), 0, roots).swapaxes(0, 1).reshape(2, -1)
    leads = xp.take_along_axis(halves, leading_zeros(halves).clip(max=2)[..., None], -1)[..., 0]
    return zeros, poles, (leads[:, 0] / leads[:, 1]).prod()


@like_scipy
def abcd_normalize(A: Any = None, B: Any = None, C: Any = None, D: Any = None) -> tuple[Any, ...]:
    """Return four matrices of sizes that fit. One that is left out, or empty, becomes zeros."""
    given = {name: M for name, M in zip("ABCD", (A, B, C, D), strict=True) if M is not None}
    matrices = dict(zip(given, floats(least=2, **given), strict=True))
    layouts = {"A": ("states", "states"), "B": ("states", "inputs")}
    layouts |= {"C": ("outputs", "states"), "D": ("outputs", "inputs")}
    sizes: dict[str, int] = {}
    for name in sorted(matrices, key=lambda name: not matrices[name].size):
        for label, size in zip(layouts[name], matrices[name].shape, strict=False):
            sizes.setdefault(label, size)
    if missing := {"states", "inputs", "outputs"} - set(sizes):
        raise ValueError(
            f"the matrices given do not tell the number of {' or '.join(sorted(missing))}"
        )
    xp, dtype = namespace(matrices), np.result_type(*(M.dtype for M in matrices.values()))

    def checked(name: str) -> Any:
        shape, M = tuple(sizes[label] for label in layouts[name]), matrices.get(name)
        if M is None or not M.size:
            return xp.zeros(shape, dtype)
        if M.shape != shape:
            raise ValueError(f"{name} must have shape {shape} to fit the others, got {M.shape}")
        return M.astype(dtype)

    return tuple(map(checked, "ABCD"))


@like_scipy
def tf2ss(num: Any, den: Any) -> tuple[Any, ...]:
    """Return the controller form. `num` may have a row for each output."""
    b, a = normalize(num, den)
    b = namespace(b).atleast_2d(b)
    if b.shape[-1] > len(a):
        raise ValueError(
            f"num must be no longer than den, got {b.shape[-1]} and {len(a)} coefficients"
        )
    if len(a) == 1:  # SciPy gives a gain one idle state
        return abcd_normalize(A=0 * a, D=b)
    A, B, C, D = run(lambda b, a: arrays_of(jsig.tf(b, a).to_ss("controller")), b, a)
    return A[0], B[0], C[:, 0], D[:, 0]


def _from_one_input(A: Any, B: Any, C: Any, D: Any, input: int) -> jsig.StateSpace:
    """Return a batch of the paths to each output."""
    A, B, C, D = abcd_normalize(A, B, C, D)
    if not -B.shape[1] <= input < B.shape[1]:
        raise ValueError(f"input must be less than the number of inputs, {B.shape[1]}; got {input}")
    return jsig.ss(A, B[:, input, None], C[:, None], D[:, input, None, None])


@like_scipy
def ss2tf(A: Any, B: Any, C: Any, D: Any, input: int = 0) -> tuple[Any, Any]:
    """Return a numerator for each output, and their denominator, for one input."""
    paths = _from_one_input(A, B, C, D, input)
    model = paths.to_tf()
    return padded(model.num, paths.order + 1), model.den[0]


@like_scipy
def ss2zpk(A: Any, B: Any, C: Any, D: Any, input: int = 0) -> tuple[Any, Any, Any]:
    """Return the zeros, poles and gain from one input to the only output."""
    paths = _from_one_input(A, B, C, D, input)
    if paths.batch_shape != (1,):
        raise ValueError(f"zeros and poles describe one output, got {paths.batch_shape[0]}")
    return roots_and_gain(paths[0], is_host(A, B, C, D))


@like_scipy
def zpk2ss(z: Any, p: Any, k: Any) -> tuple[Any, ...]:
    """Return the controller form of a system with these zeros, poles and gain."""
    return tf2ss(*zpk2tf(z, p, k))


# From a low-pass prototype with its edge at 1 rad/s to any band.


def _substituted(b: Any, a: Any, top: list[Any], bottom: list[Any]) -> tuple[Any, Any]:
    """Put the ratio of two polynomials in place of s."""
    b, a, top, bottom = vectors(b=b, a=a, top=top, bottom=bottom)
    xp, degree = namespace(b), max(len(b), len(a)) - 1

    def image(p: Any) -> Any:
        total, power = p[:1], xp.ones(1, p.dtype)
        for coefficient in p[1:]:
            power = xp.convolve(power, bottom)
            total = xp.polyadd(xp.convolve(total, top), coefficient * power)
        for _ in range(degree + 1 - len(p)):
            total = xp.convolve(total, bottom)
        return total

    return normalize(image(b), image(a))


@like_scipy
def lp2lp(b: Any, a: Any, wo: Any = 1.0) -> tuple[Any, Any]:
    """Move the edge to `wo`, by `s -> s / wo`."""
    return _substituted(b, a, [1, 0], [as_scalar("wo", wo)])


@like_scipy
def lp2hp(b: Any, a: Any, wo: Any = 1.0) -> tuple[Any, Any]:
    """Make a high-pass with its edge at `wo`, by `s -> wo / s`."""
    return _substituted(b, a, [as_scalar("wo", wo)], [1, 0])


@like_scipy
def lp2bp(b: Any, a: Any, wo: Any = 1.0, bw: Any = 1.0) -> tuple[Any, Any]:
    """Make a band-pass of width `bw` about `wo`, by `s -> (s^2 + wo^2) / (bw s)`."""
    return _substituted(b, a, [1, 0, as_scalar("wo", wo) ** 2], [as_scalar("bw", bw), 0])


@like_scipy
def lp2bs(b: Any, a: Any, wo: Any = 1.0, bw: Any = 1.0) -> tuple[Any, Any]:
    """Make a band-stop of width `bw` about `wo`, by `s -> bw s / (s^2 + wo^2)`."""
    return _substituted(b, a, [as_scalar("bw", bw), 0], [1, 0, as_scalar("wo", wo) ** 2])


def _proper_roots(z: Any, p: Any, *others: Any) -> tuple[Any, Any, int]:
    """Return the zeros, the poles, and how many zeros are at infinity."""
    xp = namespace(z, p, others)
    zeros, poles = map(xp.asarray, vectors(z=z, p=p))
    if len(zeros) > len(poles):
        raise ValueError(
            f"there must be no more zeros than poles, got {len(zeros)} and {len(poles)}"
        )
    return zeros, poles, len(poles) - len(zeros)


@like_scipy
def lp2lp_zpk(z: Any, p: Any, k: Any, wo: Any = 1.0) -> tuple[Any, Any, Any]:
    """`lp2lp` for zeros, poles and gain."""
    (zeros, poles, excess), wo = _proper_roots(z, p, wo), 1.0 * as_scalar("wo", wo)
    return wo * zeros, wo * poles, k * wo**excess


@like_scipy
def lp2hp_zpk(z: Any, p: Any, k: Any, wo: Any = 1.0) -> tuple[Any, Any, Any]:
    """`lp2hp` for zeros, poles and gain."""
    (zeros, poles, excess), wo = _proper_roots(z, p, wo), as_scalar("wo", wo)
    gain = k * ((-zeros).prod() / (-poles).prod()).real
    return namespace(zeros).pad(wo / zeros, (0, excess)), wo / poles, gain


@like_scipy
def lp2bp_zpk(z: Any, p: Any, k: Any, wo: Any = 1.0, bw: Any = 1.0) -> tuple[Any, Any, Any]:
    """`lp2bp` for zeros, poles and gain."""
    (zeros, poles, excess), wo = _proper_roots(z, p, wo, bw), as_scalar("wo", wo)
    xp, bw = namespace(zeros), 1.0 * as_scalar("bw", bw)

    def split(roots: Any) -> Any:
        """Each becomes two with the product `wo^2`. The smaller follows from that, not by a sum."""
        half = roots * (bw / 2) + 0j
        offset = xp.sqrt((half - wo) * (half + wo))
        adds = (half.conj() * offset).real >= 0
        far = half + xp.where(adds, offset, -offset)
        near = xp.where((half.imag == 0) & (far.imag != 0), far.conj(), wo**2 / far)
        return xp.concatenate([xp.where(adds, far, near), xp.where(adds, near, far)])

    return xp.pad(split(zeros), (0, excess)), split(poles), k * bw**excess


@like_scipy
def lp2bs_zpk(z: Any, p: Any, k: Any, wo: Any = 1.0, bw: Any = 1.0) -> tuple[Any, Any, Any]:
    """`lp2bs` for zeros, poles and gain."""
    return lp2bp_zpk(*lp2hp_zpk(z, p, k), wo, bw)


@like_scipy
def bilinear(b: Any, a: Any, fs: Any = 1.0) -> tuple[Any, Any]:
    """Turn an analog filter into a digital one. See `jsig.bilinear`."""
    b, a = vectors(b=b, a=a)
    return jsig.bilinear(b, a, as_rate(fs))


@like_scipy
def bilinear_zpk(z: Any, p: Any, k: Any, fs: Any) -> tuple[Any, Any, Any]:
    """`bilinear` for zeros, poles and gain."""
    (zeros, poles, _), fs = _proper_roots(z, p), as_rate(fs)
    return roots_and_gain(
        jsig.discretize(jsig.zpk(zeros, poles, k), 1 / fs, "bilinear"),
        is_host(z, p, k, fs),
        in_order=False,
    )


# Partial fractions.


def _expanded(function: Any, b: Any, a: Any, tol: float, rtype: str) -> tuple[Any, Any, Any]:
    b, a = vectors(b=b, a=a)
    r, p, k = run(function, b, a, tol, _as_rtype(rtype))
    if is_host(p) and not p.imag.any():
        r, p = real_if_so(r), p.real
    return r, p, k[:0] if is_host(b) and not b.any() else k


def _as_rtype(rtype: str) -> str:
    long_forms = {"maximum": "max", "minimum": "min", "mean": "avg"}
    check_choice("`rtype`", rtype, (*long_forms.values(), *long_forms))
    return long_forms.get(rtype, rtype)


@like_scipy
def residue(b: Any, a: Any, tol: float = 1e-3, rtype: str = "avg") -> tuple[Any, Any, Any]:
    """Expand a ratio of polynomials in s in partial fractions. See `jsig.residue`."""
    return _expanded(jsig.residue, b, a, tol, rtype)


@like_scipy
def residuez(b: Any, a: Any, tol: float = 1e-3, rtype: str = "avg") -> tuple[Any, Any, Any]:
    """Expand a ratio of polynomials in 1/z in partial fractions. See `jsig.residuez`."""
    return _expanded(jsig.residuez, b, a, tol, rtype)


@like_scipy
def invres(r: Any, p: Any, k: Any, tol: float = 1e-3, rtype: str = "avg") -> tuple[Any, Any]:
    """Sum partial fractions in s. See `jsig.invres`."""
    return jsig.invres(r, p, k, tol, _as_rtype(rtype))


@like_scipy
def invresz(r: Any, p: Any, k: Any, tol: float = 1e-3, rtype: str = "avg") -> tuple[Any, Any]:
    """Sum partial fractions in 1/z. See `jsig.invresz`."""
    return jsig.invresz(r, p, k, tol, _as_rtype(rtype))


def unique_roots(p: Any, tol: float = 1e-3, rtype: str = "min") -> tuple[Any, Any]:
    """Group concrete roots within `tol` of a group's first. Return one for each, and the counts."""
    pick: Any = {"min": np.min, "max": np.max, "avg": np.mean}[_as_rtype(rtype)]
    roots, groups = np.asarray(p), []
    while len(roots):
        near = np.append(True, abs(roots[1:] - roots[0]) <= tol)
        groups.append(roots[near])
        roots = roots[~near]
    return np.array([pick(group) for group in groups]), np.array([len(g) for g in groups], int)
