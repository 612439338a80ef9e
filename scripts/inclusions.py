"""Write a case with circles or squares at random in four layers. The same seed gives the same case."""

import argparse

import numpy as np

_DENSITY = 100 / (24 * 6)  # obstacles per unit area
_CLEARANCE = 0.15


def _outline(shape: str, centre: complex, radius: float, turn: float) -> str:
    if shape == "circle":
        return f'shape = "circle", center = [{centre.real}, {centre.imag}], radius = {radius}'
    corners = np.round(centre + radius * np.exp(2j * np.pi * (turn + np.arange(4) / 4)), 4)  # on that circle
    return f'shape = "polygon", vertices = {np.c_[corners.real, corners.imag].tolist()}'


def inclusions(count: int, seed: int, boundary: str = "soft", shape: str = "circle") -> str:
    rng, half = np.random.default_rng(seed), count / _DENSITY / 12
    centres, radii = np.zeros(0, complex), np.zeros(0)
    while len(radii) < count:
        centre, radius = (
            np.round(complex(rng.uniform(-half, half), rng.uniform(-5, 1)), 3),
            round(rng.uniform(0.15, 0.35), 3),
        )
        if (abs(centres - centre) > radii + radius + _CLEARANCE).all():
            centres, radii = np.append(centres, centre), np.append(radii, radius)
    material = ", k = 9.0, eta = 1.5" if boundary == "penetrable" else ""
    obstacles = "".join(
        f'  {{ {_outline(shape, *place)}, boundary = "{boundary}"{material} }},\n'
        for place in zip(centres, radii, rng.random(count))
    )
    receivers = [[round(x * half, 3), y] for y in (2.0, -6.0) for x in (-0.8, 0.0, 0.75)]
    return f"""# {count} {boundary} inclusions at random in a layered sediment.
# From: python scripts/inclusions.py {count} --seed {seed} --boundary {boundary} --shape {shape}
scatterer = [
{obstacles}]

[medium]
interfaces = [0.0, -2.0, -4.0]
k = [4.0, 6.0, 5.0, 7.0]
eta = [1.0, 0.7, 0.9, 0.5]

[[incident]]
type = "plane_wave"
angle = 20.0

[output]
receivers = {receivers}
"""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--boundary", choices=("soft", "hard", "penetrable"), default="soft")
    parser.add_argument("--shape", choices=("circle", "square"), default="circle")
    print(inclusions(**vars(parser.parse_args())), end="")
