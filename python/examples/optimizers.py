"""Two optimizers that make the most of a few minutes on a CPU."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor


class _Optimizer(torch.optim.Optimizer):
    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for weight, gradient, rate in self._gradients():
            self.update(weight, gradient, rate, self.state[weight])

    def _gradients(self) -> Iterator[tuple[Tensor, Tensor, float]]:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    yield weight, weight.grad, group["lr"]

    def update(self, weight: Tensor, gradient: Tensor, rate: float, state: dict[str, Any]) -> None:
        raise NotImplementedError


class Muon(_Optimizer):
    """Keller Jordan's method for matrices: a step of momentum, with its singular values brought near 1.

    `torch.optim.Muon` works in bfloat16, which is many times slower on a CPU that lacks it.
    """

    def update(self, weight: Tensor, gradient: Tensor, rate: float, state: dict[str, Any]) -> None:
        state["momentum"] = gradient.lerp(state.get("momentum", gradient), 0.95)
        step = gradient.lerp(state["momentum"], 0.95)
        rows, columns = step.shape
        wide = (step.T if rows > columns else step) / (step.norm() + 1e-7)
        for _ in range(4):
            square = wide @ wide.T
            wide = wide.addmm(square.addmm(square, square, beta=-4.775, alpha=2.0315), wide, beta=3.4445)
        step = wide.T * (rows / columns) ** 0.5 if rows > columns else wide
        weight.mul_(1 - 0.05 * rate).sub_(step, alpha=rate)


class RowAdagrad(_Optimizer):
    """For a large table with sparse gradients: a step touches only the rows that were used.

    Every 32 steps, all rows fade a little. Otherwise a row that is used once would remember its one example,
    and on a second pass over the text the model would learn to trust such rows.
    """

    def update(self, weight: Tensor, gradient: Tensor, rate: float, state: dict[str, Any]) -> None:
        if not state:
            state["squares"] = weight.new_full((len(weight), 1), 1e-10)
        state["steps"] = state.get("steps", 0) + 1
        if state["steps"] % 32 == 0:
            weight.mul_(math.exp(-32 * 0.02 * rate))
        # This is coalesce(), at less than half its cost.
        rows, places = gradient._indices()[0].unique(return_inverse=True)
        values = weight.new_zeros(len(rows), weight.shape[1]).index_add_(0, places, gradient._values())
        squares = state["squares"].index_add_(0, rows, values.square().mean(1, keepdim=True))
        weight.index_add_(0, rows, values.mul_(-rate * squares[rows].rsqrt()))
