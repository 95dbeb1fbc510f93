"""This module solves least-squares problems by a Levenberg-Marquardt method that stops early.

SciPy's least_squares cannot stop on the size of the residual or on a plateau, and our fits
spend most of their time on pulses and circuits that turn out too short.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from qudit_compiler.support.arrays import Array

Point = TypeVar("Point")


def minimise(
    problem: Callable[[Point], tuple[Array, Callable[[], Array]]],
    x: Point,
    *,
    goal: float,
    patience: int,
    plateau: float = 0.5,
    damping: float = 1.0,
    moved: Callable[[Any, Array], Point] = operator.add,
) -> tuple[Point, float]:
    """Minimise a squared residual, starting at `x`, and return the point and that square.

    `problem(x)` returns the residual r, and a function that computes its Jacobian J. Each step is
    -(J^T J + damping)^-1 J^T r, and the damping adapts to how well the steps do.

    The search stops at a squared residual of `goal`, or when `patience` steps have left more than
    the share `plateau` of it, or after 10 patience / (1 - plateau) steps. `moved(x, step)` takes a
    step, and can replace addition for points that lie on a group.
    """
    residual, jacobian_of = problem(x)
    history, jacobian = [float(residual @ residual)], None
    while history[-1] > goal and len(history) < 10 * patience / (1 - plateau):
        if len(history) > patience and history[-1] > plateau * history[-patience - 1]:
            break
        jacobian = jacobian_of() if jacobian is None else jacobian
        rows, columns = jacobian.shape
        if rows < columns:  # the same step, from the smaller system
            step = (
                -np.linalg.solve(jacobian @ jacobian.T + damping * np.eye(rows), residual)
                @ jacobian
            )
        else:
            normal = jacobian.T @ jacobian + damping * np.eye(columns)
            step = -np.linalg.solve(normal, jacobian.T @ residual)
        trial_residual, trial_jacobian_of = problem(trial_point := moved(x, step))
        gain = history[-1] - trial_residual @ trial_residual
        # By Nielsen's rule, the damping falls by up to a factor 3 if the gain is near what the
        # linear model predicts, and rises if it is far less. A step with no gain is not taken.
        if gain > 0:
            ratio = gain / (step @ (damping * step - jacobian.T @ residual))
            damping = max(damping * max(1 / 3, 1 - (2 * ratio - 1) ** 3), 1e-12)
            x, residual, jacobian_of, jacobian = (
                trial_point,
                trial_residual,
                trial_jacobian_of,
                None,
            )
        else:
            damping *= 4
        history.append(float(residual @ residual))
    return x, history[-1]
