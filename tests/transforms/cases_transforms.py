import numpy as np

import jsig
from tests.contract import Case

n, t = np.arange(-2, 3), np.array([-0.7, 0.4, 1.3])
b, a = np.array([1.0, 0.4]), np.array([1.0, -2.5])


def sequences(zeros, poles):
    system = jsig.zpk(zeros, poles, 1j, dt=1.0)
    x = jsig.inverse_z(system, "stable")
    bounds = jsig.regions_of_convergence(system)[0]
    return x(n), bounds.outer, jsig.partial_fractions(system).residues


def functions(a, t):
    return jsig.inverse_laplace(jsig.tf(a[:1], a), "stable")(t)


def transforms(p):
    x, y = jsig.DiscreteSignal.exponential(p[None]), jsig.ContinuousSignal.exponential(-p)
    ratio = jsig.cancel_common_factors(jsig.zpk([], p[None, None], 1.0))
    limits = jsig.initial_value(p * x), jsig.final_value(y.integrate())
    return (
        jsig.z_transform(x).to_tf(max_shift=1).den,
        jsig.laplace_transform(y)(p),
        ratio.den,
        limits,
    )


def equations(a, y0):
    solutions = (
        jsig.solve_differential_equation(a[:1], a, y0=y0),
        jsig.solve_difference_equation(a[:1], a, past_y=y0),
    )
    return [y.natural.terms()[:2] for y in solutions]


def fractions(b, a):
    return jsig.invres(*jsig.residuez(b, a)), jsig.invresz(*jsig.residue(b, a))


CASES = [
    Case("inverse_z regions_of_convergence partial_fractions", sequences, ([0.3j], [2.0 + 0.5j])),
    Case("inverse_laplace", functions, ([1.0, -1.0, -2.0], t)),
    Case(
        "z_transform laplace_transform cancel_common_factors initial_value final_value",
        transforms,
        (0.6,),
    ),
    Case("solve_differential_equation solve_difference_equation", equations, (a, [0.7])),
    Case("residue residuez invres invresz", fractions, (b, a)),
]
