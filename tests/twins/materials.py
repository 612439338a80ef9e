"""From the keys of a case file to wavenumbers and admittances, as docs/materials.md states them."""

import numpy as np

from tests.twins.layered import Medium

DECIBELS_PER_WAVELENGTH = 40 * np.pi * np.log10(np.e)  # at Im k = Re k


def porous(case, resistivity):
    """Z and n."""
    x = case["frequency"] / resistivity
    if case.get("porous_model", "miki") == "miki":
        return 1 + (0.0699 + 0.107j) * x**-0.632, 1 + (0.109 + 0.160j) * x**-0.618
    return 1 + 0.0511 * x**-0.75 + 0.0768j * x**-0.73, 1 + 0.0858 * x**-0.70 + 0.175j * x**-0.59


def wavenumber(case, speed, attenuation=0.0):
    return 2 * np.pi * case["frequency"] / speed * (1 + 1j * attenuation / DECIBELS_PER_WAVELENGTH)


def material(case, speed, density, attenuation=0.0, flow_resistivity=0, shear_speed=0, shear_attenuation=0.0, **_):
    """k, η, and the shear wave's k or zero."""
    z, n = porous(case, flow_resistivity) if flow_resistivity else (1, 1)
    shear = wavenumber(case, shear_speed, shear_attenuation) if shear_speed else 0
    return wavenumber(case, speed, attenuation) * n, 1 / (complex(density) * z * n), shear


def admittance(case, k, keys, tan=np.tan):
    if not keys.get("flow_resistivity"):
        return complex(keys.get("admittance", 0))
    z, n = porous(case, keys["flow_resistivity"])
    return (-1j * tan(n * keys["thickness"] * k) if keys.get("thickness") else 1) / z


def medium_of(case):
    given = case["medium"]
    columns = {key: given[key] for key in ("speed", "density", "attenuation", "flow_resistivity") if key in given}
    k, eta, _ = zip(*(material(case, **dict(zip(columns, row))) for row in zip(*columns.values())))
    walls = {
        side: given[side] | {"admittance": admittance(case, k[layer], given[side])}
        for side, layer in (("ceiling", 0), ("floor", -1))
        if side in given
    }
    return Medium(given.get("interfaces", []), k, eta, **walls)
