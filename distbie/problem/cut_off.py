"""A lossless duct at the cut-off of one of its modes, where the field is infinite."""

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
    """Whether a standing wave with no x dependence fits between the walls."""
    if not layers.is_duct:
        return False
    k, betas = layers.k, layers.wall_loads / layers.k[[0, -1]]
    if (k.imag * layers.thickness).sum() + abs(np.angle(layers.eta)).sum() + abs(betas.real).sum() > _AT_CUT_OFF:
        return False

    from distbie.green.transfer import misfit  # with it comes numba, which most cases can be read without

    return abs(misfit(layers, np.zeros(1))[0]) < _AT_CUT_OFF * min(1.0, (k.real * layers.thickness).sum())
