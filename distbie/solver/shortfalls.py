"""What to say of a solution that misses its tolerance: the cause, and a remedy that works."""

import math

import numpy as np

from distbie.boundary.elements import centres
from distbie.problem.requests import Settings
from distbie.solver.attempt import Attempt
from distbie.solver.memory import TooLarge
from distbie.solver.solved import Solved
from distbie.solver.survey import Finding

# A factor this large between the sums' own error and the result's is named as a cause. Ordinary cases reach about ten.
_LARGE_FACTOR = 100.0
_HEADROOM = 2.0  # between the estimate and the tolerance that is suggested; rounding differs from run to run
_LOOSEST = 0.1  # the largest tolerance worth suggesting


def of_iterations(solved: Solved, settings: Settings) -> str:
    remedies = "raise max_iterations" + ', or use preconditioner = "overlap"' * (settings.preconditioner != "overlap")
    if solved.iterations.max() >= settings.max_iterations:
        state = f"the residual is {solved.residual.max():.1e} after {solved.iterations.max()} iterations"
    elif solved.first:
        state = f"the error could not be checked within {settings.max_iterations} iterations"
    else:
        state = f"the Krylov solver stopped at a residual of {solved.residual.max():.1e}"
    return f"{state}, so a tolerance of {settings.tolerance:g} cannot be promised; {remedies}"


def of_stagnation(solved: Solved, settings: Settings) -> str:
    """For the constant scheme."""
    residual = float(solved.residual.max())
    return (
        f"rounding keeps the residual at {residual:.1e}, above the tolerance of {settings.tolerance:g}; "
        + _remedies(residual, 'use scheme = "panel"')
    )


def of_memory(solved: Solved, settings: Settings, refusal: TooLarge) -> str:
    error = float(solved.error.max())
    remedy = _remedies(error, "use more nodes or more memory")
    return f"{_estimated(error, settings)}, and there is not enough memory to refine: {refusal.need}; {remedy}"


def of_refining(tried: Attempt, settings: Settings, at_limit: bool) -> str:
    """Collective. `at_limit` says that the sums and the mesh were as fine as rounding allows."""
    solved = tried.solved
    wave = int(solved.error.argmax())
    error = float(solved.error[wave])
    loudness = float(tried.on_boundary.scattered[wave]) or abs(solved.scene.amplitudes[wave])
    worst = max(tried.findings, key=lambda finding: finding.error[wave], default=None)
    faintness = loudness / max(worst.scale[wave], 1e-300) if worst and worst.name != "far field" else 1.0
    factors = {
        "resonance": tried.amplification,
        "weak": tried.on_boundary.largest[wave] / max(tried.on_boundary.scattered[wave], 1e-300),
        "unheard": abs(solved.scene.amplitudes[wave]) / max(tried.on_boundary.largest[wave], 1e-300),
        "faint": faintness,
    }
    if worst and worst.name == "far field":
        factors["weak"] *= max(worst.error[wave] / max(tried.on_boundary.error[wave], 1e-300), 1)
    cause = max(factors, key=lambda name: factors[name])
    if not at_limit or factors[cause] < _LARGE_FACTOR:
        place = _worst_place(tried)
        cause_text = f"refining has stalled near ({place.real:.6g}, {place.imag:.6g})"
        remedy = "blunt or widen the finest feature there"
        if at_limit:
            cause_text = f"rounding limits the solution near ({place.real:.6g}, {place.imag:.6g})"
    elif cause == "resonance":
        cause_text = f"a sharp resonance or a very thin gap amplifies rounding errors {factors[cause]:.0e}-fold"
        remedy = "shift the frequency a little, or add the real loss"
    elif cause == "weak":
        cause_text = "the obstacles scatter so weakly that rounding of the incident field, in double precision, shows"
        remedy = "scale from a higher frequency or contrast"
    elif cause == "unheard":
        cause_text = (
            f"the wave reaches the obstacles at {1 / factors[cause]:.0e} of its amplitude, "
            "so faint that rounding in double precision shows"
        )
        remedy = "bring the source closer"
    else:
        assert worst
        return of_faintness(worst, wave, settings)
    return f"{_estimated(error, settings)}, because {cause_text}; {_remedies(error, remedy)}"


def of_faintness(finding: Finding, wave: int, settings: Settings) -> str:
    error = float(finding.error[wave])
    return (
        f"{_estimated(error, settings)}, because the field at the {finding.name} is at most "
        f"{finding.scale[wave]:.0e}, so faint that rounding in double precision shows; "
        + _remedies(error, "add a point where the field is stronger, which then sets the scale")
    )


def _estimated(error: float, settings: Settings) -> str:
    size = f"{error:.1e}" if math.isfinite(error) else "larger than the field"
    return f"the estimated error is {size}, above the tolerance of {settings.tolerance:g}"


def _remedies(error: float, other: str) -> str:
    """A looser tolerance is offered only if it would be met."""
    if not 0 < _HEADROOM * error <= _LOOSEST:
        return other
    decade = 10.0 ** math.floor(math.log10(_HEADROOM * error))
    return f"ask for a tolerance of {math.ceil(_HEADROOM * error / decade) * decade:.0e}, or {other}"


def _worst_place(tried: Attempt) -> complex:
    """The centre of the element that is least resolved. Collective."""
    unresolved, middles = tried.on_boundary.unresolved, centres(tried.mesh.elements)
    own = [(unresolved[n], middles[n]) for n in np.argsort(unresolved)[-1:]]
    candidates = [candidate for part in tried.mesh.comm.allgather(own) for candidate in part]
    return complex(max(candidates, key=lambda candidate: candidate[0])[1])
