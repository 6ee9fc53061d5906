"""Several dimensions, Gaussian noise: the lattice is carried by the flow and blurred axis by axis.

Forward, this takes a linear step exactly, whatever the density. Backward, it takes any map: blur
the message, and read it at f(x). Both keep relative accuracy; see `zakai_grids.convolve`.
"""

import numpy as np

from zakai.distributions import Distribution
from zakai.schemes.adaptive.kernels import Kernel
from zakai.schemes.adaptive.linear import LinearStep
from zakai_grids.arrays import Array
from zakai_grids.convolve import convolve, frames
from zakai_grids.goal import Goal
from zakai_grids.lattice import Region, square_root
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import Jitter, LatticeTable
from zakai_grids.source import Factor, Source

_THIN = 30.0  # in widths that were added to a singular law
_ENVELOPE_MARGIN = 1.4  # twice the variance: E must not be thin where the prediction is not


def forward(table: LatticeTable, linear: LinearStep, goal: Goal, region: Region) -> LatticeTable:
    centre, root = table.frame
    centre, moved = linear(centre[:, None])[:, 0], linear.flow @ root
    shift, noise_root = linear.noise._frame() if linear.noise else (0.0, np.zeros(root.shape))
    frame, widths = frames(moved, noise_root), table.jitter.widths if table.jitter else None
    sd = np.linalg.norm(frame.target, axis=1)
    if not sd.all() or np.abs(np.linalg.det(frame.target / sd[:, None])) < 1e-11:
        # The step flattens the state onto a plane, where it has no density.
        widths = goal.negligible_width * np.where(sd > 0, sd, np.linalg.norm(root, axis=1))
        frame = frames(moved, noise_root, widths)
    result = convolve(table, frame, centre + shift, goal, _unwalled(region))
    if widths is not None and np.linalg.svd(frame.target / widths[:, None])[1][-1] < _THIN:
        unknown = ~table.jitter.known if table.jitter else np.ones(table.dim, dtype=bool)
        is_spread = linear.flow[:, unknown].any(axis=1) | noise_root.any(axis=1)
        result.jitter = Jitter(widths, np.logical_not(is_spread))
    return result


def add_noise(
    table: LatticeTable, noise: Distribution | None, goal: Goal, region: Region
) -> LatticeTable:
    if noise is None or not (noise.cov.any() or noise.mean.any()):
        return table
    still = LinearStep(np.eye(table.dim), np.zeros(table.dim), np.zeros(table.dim), noise)
    return forward(table, still, goal, region)


def backward(
    message: Factor,
    kernel: Kernel,
    earlier: LatticeTable,
    smoothed: LatticeTable,
    goal: Goal,
    region: Region,
) -> Factor:
    """β(x) = E exp(message(f(x) + noise)).

    A message need not decay. So it is multiplied by a Gaussian E⁻ like the prediction, carried
    back by the Gaussian kernel that reverses E → E⁻, and divided by E, which is like f(X).
    """
    assert kernel.noise
    shift, noise_root = kernel.noise._frame()
    if kernel.linear:
        centre, root = earlier.frame
        centre, root = kernel.linear(centre[:, None])[:, 0], kernel.linear.flow @ root
    else:
        x, weights = earlier.nodes(1e-12)
        images = np.nan_to_num(kernel.image(x))
        anchor = images[:, [np.argmax(weights)]]
        gaps = region.shortest(images - anchor)
        centre, root = (
            anchor[:, 0] + gaps @ weights,
            (gaps - (gaps @ weights)[:, None]) * np.sqrt(weights),
        )
    if not (kernel.linear and earlier.exact_tails):
        root = _ENVELOPE_MARGIN * root
    root = square_root(
        np.hstack([root, 1e-3 * noise_root]), 1e-9 * np.linalg.norm(smoothed.frame[1], axis=1)
    )
    step, whitening = frames(root, noise_root), np.linalg.inv(root)
    later, to_v = centre + shift, np.linalg.inv(step.target)
    later = smoothed.mean + region.shortest((later - smoothed.mean)[:, None])[:, 0]
    centre = later - shift

    region = _unwalled(region)
    source = Source(
        lambda lattice: lattice.bell(later, to_v),
        lambda: smoothed.lattice,
        (later, step.target),
        noisy=True,
    )
    product = fit_lattice(source, goal, region, message)
    own_centre, own_root = product.frame
    from_u = root @ step.turn
    flow = (from_u * step.kept) @ to_v
    reverse = frames(flow @ own_root, from_u * step.added)
    carried = convolve(
        product.scaled(-product.log_mass),
        reverse,
        centre + flow @ (own_centre - later),
        goal,
        region,
    )

    def log_beta(x: Array) -> Array:
        images = kernel.image(x)
        whitened = whitening @ region.shortest(images - centre[:, None])
        return np.fmax(
            carried.log_at(images) + 0.5 * np.einsum("in,in->n", whitened, whitened), -np.inf
        )

    return log_beta


def _unwalled(region: Region) -> Region:
    """Walls cut a posterior when it is tabulated; what leads up to it may lie beyond them."""
    if region.is_free:
        return region
    return Region(
        np.where(region.periodic, region.low, -np.inf),
        np.where(region.periodic, region.high, np.inf),
        region.periodic,
    )
