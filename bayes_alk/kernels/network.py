"""An `effects.network.Network` of scaled noise, run forwards for its value and backwards for its gradient."""

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.kernels.vector_math import kernel


@kernel
def run_network(
    noise: Floats,
    sd: Floats,
    source: Integers,
    inputs: Integers,
    outputs: Integers,
    first_link: Integers,
    parent: Integers,
    weight: Floats,
) -> Floats:
    """The `outputs`, when each of the `inputs` is its noise times the SD of its `source`."""
    nodes = np.zeros(first_link.size - 1)
    for at in range(inputs.size):
        nodes[inputs[at]] = noise[at] * sd[source[at]]
    for node in range(nodes.size):
        total = nodes[node]
        for link in range(first_link[node], first_link[node + 1]):
            total += weight[link] * nodes[parent[link]]
        nodes[node] = total
    values = np.empty(outputs.size)
    for at in range(outputs.size):
        values[at] = nodes[outputs[at]]
    return values


@kernel
def network_gradient(
    by_output: Floats,
    noise: Floats,
    sd: Floats,
    source: Integers,
    inputs: Integers,
    outputs: Integers,
    first_link: Integers,
    parent: Integers,
    weight: Floats,
) -> tuple[Floats, Floats]:
    """Carry a gradient from the outputs back to `noise` and `sd`."""
    nodes = np.zeros(first_link.size - 1)
    for at in range(outputs.size):
        nodes[outputs[at]] += by_output[at]
    for node in range(nodes.size - 1, -1, -1):
        pull = nodes[node]
        for link in range(first_link[node], first_link[node + 1]):
            nodes[parent[link]] += weight[link] * pull
    by_noise, by_sd = np.empty(noise.size), np.zeros(sd.size)
    for at in range(inputs.size):
        by_noise[at] = nodes[inputs[at]] * sd[source[at]]
        by_sd[source[at]] += nodes[inputs[at]] * noise[at]
    return by_noise, by_sd


@kernel
def noise_density(noise: Floats, width: Floats, source: Integers) -> tuple[Floats, Floats, Floats]:
    """The sum of -(noise / width)^2 / 2, where each has the width of its `source`, and its two gradients."""
    precision, by_noise, squares = 1 / width**2, np.empty(noise.size), np.zeros(width.size)
    for at in range(noise.size):
        by_noise[at] = -noise[at] * precision[source[at]]
        squares[source[at]] -= noise[at] * by_noise[at]
    return np.full((), -0.5 * squares.sum()), by_noise, squares / width
