"""Counts of fish, which may be fractional, as observed variables. The densities leave out their constants, as the
papers do."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Floats, Tensor

TINY = 1e-300


def multinomial(name: str, chances: Tensor, counts: Floats, dims: tuple[str, ...]) -> None:
    _observe(name, chances, counts, dims, _multinomial_kernel, _multinomial_draw)


def dirichlet_multinomial(name: str, weights: Tensor, counts: Floats, dims: tuple[str, ...]) -> None:
    _observe(name, weights, counts, dims, dirichlet_multinomial_kernel, _dirichlet_multinomial_draw)


def _observe(
    name: str, row: Tensor, counts: Floats, dims: tuple[str, ...], logp: Callable[..., Any], draw: Callable[..., Any]
) -> None:
    pm.CustomDist(
        name, row, counts.sum(-1), logp=logp, random=draw, signature="(n),()->(n)", observed=counts, dims=dims
    )


def _multinomial_kernel(counts: Tensor, chances: Tensor, total: Tensor) -> Tensor:
    return (counts * pt.log(pt.switch(counts > 0, chances, 1.0))).sum(-1)


def _multinomial_draw(chances: Floats, total: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
    even = chances + TINY
    return rng.multinomial(np.round(total).astype(int), even / even.sum(-1, keepdims=True), size).astype(float)


def dirichlet_multinomial_kernel(counts: Tensor, weights: Tensor, total: Tensor) -> Tensor:
    whole, used = weights.sum(-1), pt.switch(counts > 0, weights, 1.0)
    return (pt.gammaln(used + counts) - pt.gammaln(used)).sum(-1) - pt.gammaln(whole + total) + pt.gammaln(whole)


def _dirichlet_multinomial_draw(weights: Floats, total: Floats, rng: np.random.Generator, size: Any = None) -> Floats:
    shape = weights.shape if size is None else (*size, weights.shape[-1])
    return _multinomial_draw(rng.standard_gamma(weights, shape), total, rng)
