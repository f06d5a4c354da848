"""Four sets of lanes as a tuple: a row of the register tiles that the Gaussian kernels use."""

from typing import Any, TypeAlias

from qdqaem.kernels.lanes import Lanes, formula, splat

Quad: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@formula
def filled(value: float) -> Quad:
    lanes = splat(value)
    return lanes, lanes, lanes, lanes


@formula
def shifted(a: Quad, offset: Lanes) -> Quad:
    return a[0] + offset, a[1] + offset, a[2] + offset, a[3] + offset


@formula
def scaled(a: tuple[Lanes, ...], factor: Lanes) -> Any:
    """For a tuple of any length."""
    return tuple(x * factor for x in a)


@formula
def plus_scaled(sums: Quad, a: Quad, factor: Lanes) -> Quad:
    return (
        sums[0] + a[0] * factor,
        sums[1] + a[1] * factor,
        sums[2] + a[2] * factor,
        sums[3] + a[3] * factor,
    )


@formula
def plus_squares(sums: Quad, a: Quad) -> Quad:
    return (
        sums[0] + a[0] * a[0],
        sums[1] + a[1] * a[1],
        sums[2] + a[2] * a[2],
        sums[3] + a[3] * a[3],
    )
