"""A lossless duct at the cut-off of one of its modes, where the field is infinite."""

import math

import numpy as np

from distbie.errors import InputError
from distbie.green.layers import Layers

_AT_CUT_OFF = 1e-9  # radians of phase or of loss across a duct; any closer, its field is too large to mean anything
CAUSE = "the lossless duct between ceiling and floor is exactly at a mode's cut-off"
REMEDY = "where the field is infinite; shift the frequency a little, or add attenuation"


def require_off_cut_off(layers: Layers, frequency: float | None) -> None:
    if is_at_cut_off(layers):
        key, when = ("frequency", f" at {frequency:g} Hz") if frequency else ("medium", "")
        raise InputError(key, f"{CAUSE}{when}, {REMEDY}")


def is_at_cut_off(layers: Layers) -> bool:
    """Whether a standing wave with no x dependence fits between the walls, by following its phase."""
    if not layers.is_duct:
        return False
    k, betas = layers.k, layers.wall_loads / layers.k[[0, -1]]
    if (k.imag * layers.thickness).sum() + abs(np.angle(layers.eta)).sum() + abs(betas.real).sum() > _AT_CUT_OFF:
        return False
    # u = sin(phase), and its slope away from a wall is k cos(phase).
    phase, at_floor = np.where(np.array(layers.wall_reflections) < 0, 0.0, np.arctan2(1, betas.imag))
    admittance = layers.eta.real * k.real
    for layer in range(layers.count):
        if layer:
            phase = math.atan2(admittance[layer] * math.sin(phase), admittance[layer - 1] * math.cos(phase))
        phase += k[layer].real * layers.thickness[layer]
    return abs(math.sin(phase + at_floor)) < _AT_CUT_OFF * min(1.0, (k.real * layers.thickness).sum())
