"""Time-varying recurrences as plain loops, and random stable problems for them."""

import numpy as np

from tests.support import noise, stable_denominator, stable_sections


def states(A, v, x):
    history = np.zeros_like(v)
    for t in range(v.shape[-1]):
        history[..., t] = x
        x = (A[..., t] @ x[..., None])[..., 0] + v[..., t]
    return history, x


def direct(b, a, x, state):
    past_x, past_y = np.split(state, [b.shape[-2] - 1], -1)
    b, a = (np.broadcast_to(c, (*c.shape[:-1], x.shape[-1])) for c in (b, a))
    y = np.zeros_like(x)
    for t in range(x.shape[-1]):
        inputs = np.concatenate([x[..., t, None], past_x], -1)
        y[..., t] = ((b[..., t] * inputs).sum(-1) - (a[..., 1:, t] * past_y).sum(-1)) / a[..., 0, t]
        past_x, past_y = inputs[..., :-1], np.concatenate([y[..., t, None], past_y], -1)[..., :-1]
    return y, np.concatenate([past_x, past_y], -1)


def biquads(sos, x, state):
    final = state.copy()
    for s in range(sos.shape[-3]):
        x, final[..., s, :] = direct(sos[..., s, :3, :], sos[..., s, 3:, :], x, state[..., s, :])
    return x, final


def state_problem(rng, batch, n, length, dtype=np.float64):
    A = 0.99 * np.linalg.qr(noise(rng, (*batch, length, n, n), dtype))[0]
    v, x0 = noise(rng, (*batch, n, length), dtype), noise(rng, (*batch, n), dtype)
    return np.moveaxis(A, -3, -1), v, x0


def direct_problem(rng, batch, nb, na, length, dtype=np.float64):
    a = stable_denominator(rng, (*batch, length), na - 1, dtype).mT
    b, x = noise(rng, (*batch, nb, length), dtype), noise(rng, (*batch, length), dtype)
    a = a * np.exp(0.3 * noise(rng, (*batch, 1, length), dtype))
    return b, a, x, noise(rng, (*batch, nb + na - 2), dtype)


def biquad_problem(rng, batch, count, length, dtype=np.float64):
    sos = np.moveaxis(stable_sections(rng, (*batch, length), count, dtype), -3, -1)
    return sos, noise(rng, (*batch, length), dtype), noise(rng, (*batch, count, 4), dtype)
