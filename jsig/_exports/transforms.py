"""Public names of one part of the library."""

from jsig.transforms.continuous import ContinuousSignal
from jsig.transforms.discrete import DiscreteSignal
from jsig.transforms.equations import (
    Solution,
    solve_difference_equation,
    solve_differential_equation,
)
from jsig.transforms.expansion import PartialFractions, partial_fractions
from jsig.transforms.forward import Transform, laplace_transform, z_transform
from jsig.transforms.inversion import inverse_laplace, inverse_z
from jsig.transforms.limits import final_value, initial_value
from jsig.transforms.rational import cancel_common_factors
from jsig.transforms.recombination import invres, invresz
from jsig.transforms.regions import Region, regions_of_convergence
from jsig.transforms.residues import residue, residuez

__all__ = [
    "ContinuousSignal",
    "DiscreteSignal",
    "PartialFractions",
    "Region",
    "Solution",
    "Transform",
    "cancel_common_factors",
    "final_value",
    "initial_value",
    "inverse_laplace",
    "inverse_z",
    "invres",
    "invresz",
    "laplace_transform",
    "partial_fractions",
    "regions_of_convergence",
    "residue",
    "residuez",
    "solve_difference_equation",
    "solve_differential_equation",
    "z_transform",
]
