"""Which models the quick path takes, and by which operator.

signal                                            nodes                    operator
Map with a density, Transition                    trapezoid rule, warped   KernelSums
linear Diffusion off the walls, a few gaps        the same                 KernelSums
any other Diffusion; jumps; data that accrue      spectral elements        Exponentials
Switching                                         as for its signals, shared by the regimes
in the plane, components that move independently  one of the above along each axis
"""

from zakai.filters.grid.quick.operator import alike
from zakai.filters.grid.quick.separable import axis_models, may_separate
from zakai.model import Diffusion, Map, Model, Series
from zakai.schemes.adaptive.kernels import kernel_of
from zakai_grids.arrays import Array

_LOOKAHEAD = 256
_FEW_KINDS = 16  # a linear diffusion's kernel costs ten steps of its generator to work out


def may_be_quick(model: Model) -> bool:
    """By its form alone."""
    signal = model.signal
    if model.dim > 2 or model._traits - {"switching", "jumps"}:
        return False
    signals = model._signals
    for one in signals:
        if isinstance(one, Map) and not (one.noise and one.noise._has_density):
            return False
        if isinstance(one, Diffusion) and one.jumps and one.jumps._field.uses:
            return False
    is_coupled = not signal._discrete and (len(signals) > 1 or model.observation._integrated)
    return model.dim == 1 or (not is_coupled and all(map(may_separate, signals)))


def has_kernel(model: Model, centre: Array, sd: Array, series: Series) -> bool:
    """Whether the coming steps, from a state round `centre`, are best taken by their density."""
    signal = model.signal
    if signal._discrete or not isinstance(signal, Diffusion) or model.observation._integrated:
        return signal._discrete
    if "t" in signal._uses or len(alike(series.part(0, _LOOKAHEAD), signal._uses)[0]) > _FEW_KINDS:
        return False
    kernels = [
        kernel_of(part.signal, part._domain, centre[[axis]], sd[[axis]], series.step(0))
        for axis, part in enumerate(axis_models(model, signal, centre))
    ]
    return all(kernel and kernel.has_density for kernel in kernels)
