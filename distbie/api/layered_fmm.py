"""The layered FMM on its own."""

from typing import Any

import numpy as np

from distbie.api.session import one_thread
from distbie.errors import InputError
from distbie.fmm.kernel import Kernel
from distbie.fmm.plan import Plan
from distbie.green.function import Green
from distbie.green.medium import Medium, placed, require_within_reach
from distbie.green.points import positions, sources_at
from distbie.parallel.comm import Comm
from distbie.parallel.launch import communicator
from distbie.problem import values
from distbie.problem.requests import checked_tolerance


class LayeredFMM:
    """u(xᵢ) = Σⱼ G(xᵢ, yⱼ) qⱼ, planned once and applied many times.

    `sources` and `targets` are (n, 2); the targets default to the sources. With (n, 2) `dipoles`, source j is instead
    the derivative of G along dipoles[j]. A source at a target's very position adds only its reaction field, less any
    singular part. The error is within `tolerance` of the largest value, for strengths that do not conspire to cancel.

    With an mpi4py `comm`, each rank passes its own points and strengths, and every call is collective.
    """

    def __init__(
        self,
        medium: Medium,
        sources: Any,
        targets: Any = None,
        *,
        tolerance: float = 1e-6,
        dipoles: Any = None,
        frequency: float | None = None,
        comm: Any = None,
    ) -> None:
        ranks = Comm() if comm is None else communicator(comm)
        layers = medium.at(None if frequency is None else values.positive("frequency", frequency))

        def checked() -> tuple[np.ndarray, np.ndarray]:
            points = placed("sources", sources, layers)
            at = points if targets is None else placed("targets", targets, layers)
            if dipoles is None:
                return at, sources_at(points)
            directions = values.as_complex(values.points("dipoles", dipoles))
            if len(directions) != len(points):
                raise InputError("dipoles", f"has {len(directions)} rows for {len(points)} sources; give one for each")
            return at, sources_at(points, 0, 1, directions)

        at, of = ranks.together(checked, InputError)
        z = np.concatenate([positions(at), positions(of)])
        reach = ranks.max([part.max(initial=-np.inf) for part in (z.real, -z.real, z.imag, -z.imag)])
        require_within_reach("sources", layers, max(reach[0] + reach[1], reach[2] + reach[3]))
        accuracy = checked_tolerance(tolerance) * (0.3 if dipoles is None else 0.03)
        self.shape = len(at), len(of)
        with one_thread():
            self._plan = Plan(ranks, Kernel(Green(layers, min(accuracy, 1e-3)), accuracy), at, of)

    def __call__(self, strengths: Any) -> np.ndarray:
        """(..., sources) to (..., targets)."""
        strengths = np.asarray(strengths, complex)
        if strengths.shape[-1:] != self.shape[1:]:
            raise InputError(
                "strengths", f"has shape {strengths.shape}; its last axis must hold the {self.shape[1]} sources"
            )
        with one_thread():
            field = self._plan(strengths.reshape(int(np.prod(strengths.shape[:-1])), self.shape[1]))
        return field.reshape(*strengths.shape[:-1], self.shape[0])

    apply = __call__
