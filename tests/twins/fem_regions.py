"""The total field of one line source, in physical units, by NGSolve with a PML.

Unlike fem.py it paints each relief and obstacle over what came before, so they may nest, overlap and lie on faces.
Polygons with arcs or with a condition per edge must run counter-clockwise.
"""

import re
from itertools import pairwise

import ngsolve as ng
import numpy as np
from netgen import occ

from tests.twins.fem import outline
from tests.twins.layered import Medium

DECIBELS_PER_WAVELENGTH = 40 * np.pi * np.log10(np.e)  # at Im k = Re k


def fluid(frequency, speed, density, attenuation=0.0, **_):
    """k and η."""
    loss = 1 + 1j * np.asarray(attenuation) / DECIBELS_PER_WAVELENGTH
    return 2 * np.pi * frequency / np.asarray(speed) * loss, 1 / np.asarray(density)


def on_edge(obstacle, key, edge, default):
    value = obstacle.get(key, default)
    return value[edge] if isinstance(value, list) else value


def face(obstacle):
    """Its edges are named by their condition, or by their admittance."""

    def name(edge):
        boundary = on_edge(obstacle, "boundary", edge, "soft")
        return f"impedance {on_edge(obstacle, 'admittance', edge, 0)}" if boundary == "impedance" else boundary

    if "bulge" not in obstacle and not isinstance(obstacle.get("boundary"), list):
        shape = outline(obstacle)
        shape.edges.name = name(0)
        return shape
    z, edges = np.array(obstacle["vertices"], float) @ [1, 1j], []
    for n, (a, b) in enumerate(zip(z, np.roll(z, -1))):
        bulge = on_edge(obstacle, "bulge", n, 0)
        start, middle, end = (occ.Pnt(p.real, p.imag, 0) for p in (a, (a + b) / 2 - 0.5j * bulge * (b - a), b))
        edges.append(occ.Edge(occ.ArcOfCircle(start, middle, end) if bulge else occ.Segment(start, end)))
    shape = occ.Face(occ.Wire(edges))
    for edge in shape.edges:  # a wire copies its edges, in an order of its own
        edge.name = name(np.argmin([np.hypot(e.center.x - edge.center.x, e.center.y - edge.center.y) for e in edges]))
    return shape


def painted(case, medium):
    """Each face with its k and η, or None. A relief is a block of the upper fluid, and then the lower one over it."""
    for relief in case.get("relief", []):
        above, points = relief["interface"] - 1, relief["points"]
        (left, level), right = points[0], points[-1][0]
        low = min(y for _, y in points) - 1.5 / abs(medium.k).max()
        for layer, rim in ((above, [[right, level], [left, level]]), (above + 1, points[::-1])):
            shape = outline({"shape": "polygon", "vertices": [[left, low], [right, low], *rim]})
            yield shape, (medium.k[layer], medium.eta[layer])
    for each in case.get("scatterer", []):
        yield face(each), fluid(case["frequency"], **each) if each.get("boundary") == "penetrable" else None


def meshed(case, medium, order, smallest, coarse):
    """The mesh, k and η in each of its regions, the box inside the PML, and the PML's thickness."""
    source, k, shapes = case["incident"][0]["position"], abs(medium.k).min(), list(painted(case, medium))
    points = [source, *case["output"]["receivers"], *((source[0], y) for y in medium.interfaces)]
    points += [(p.x, p.y) for shape, _ in shapes for p in shape.bounding_box]
    (x0, y0), (x1, y1), thick = np.min(points, 0) - 4 / k, np.max(points, 0) + 4 / k, 12 / k
    top, bottom = medium.top[0] if medium.ceiling else y1 + thick, medium.bottom[-1] if medium.floor else y0 - thick
    y0, y1 = bottom if medium.floor else y0, top if medium.ceiling else y1

    cells = []
    for ya, yb in pairwise(sorted({top, bottom, y0, y1, *medium.interfaces})):
        layer = int(medium.layer((ya + yb) / 2))
        for xa, xb in pairwise([x0 - thick, x0, x1, x1 + thick]):
            cell = occ.WorkPlane().MoveTo(xa, ya).Rectangle(xb - xa, yb - ya).Face()
            cells.append((cell, (medium.k[layer], medium.eta[layer])))
    for shape, material in shapes:
        shape.edges.maxh = coarse * min(1 / abs(medium.k).max(), shape.mass**0.5 / 20)
        cells = [(cell - shape, held) for cell, held in cells] + [(shape, material)] * bool(material)
        cells = [(cell, held) for cell, held in cells if len(cell.faces)]
    for n, (cell, (own_k, _)) in enumerate(cells):
        cell.faces.name, cell.faces.maxh = str(n), coarse / abs(own_k)

    whole = occ.Glue([part for cell, _ in cells for part in cell.faces] + [occ.Vertex(occ.Pnt(*source, 0))])
    for edge in whole.edges:
        for wall in filter(None, (medium.ceiling, medium.floor)):
            if abs(edge.center.y - wall["y"]) < 1e-9:
                edge.name = wall["boundary"]
    for vertex in whole.vertices:
        if x0 + 1e-6 < vertex.p.x < x1 - 1e-6:
            vertex.maxh = smallest * 2 * np.pi / k
    geometry = occ.OCCGeometry(whole, dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=coarse / k, grading=0.45, curvaturesafety=9 / coarse))
    mesh.Curve(order)
    return mesh, [cells[int(name)][1] for name in mesh.GetMaterials()], ((x0, x1), (y0, y1)), thick


def total(case, order, smallest, pml, coarse):
    """At the receivers. `smallest` is the cell at a corner in wavelengths, and `coarse` the others' size times k."""
    layers, source = case["medium"], case["incident"][0]["position"]
    walls = layers.get("ceiling"), layers.get("floor")
    medium = Medium(layers["interfaces"], *fluid(case["frequency"], **layers), *walls)
    mesh, materials, box, thick = meshed(case, medium, order, smallest, coarse)
    k, eta = (ng.CF(list(map(complex, column))) for column in zip(*materials))
    sx, sy = (
        1 + (0.5 + 1j) * pml / 4 * (ng.IfPos(c - b, c - b, ng.IfPos(a - c, a - c, 0)) / thick) ** 2
        for c, (a, b) in zip((ng.x, ng.y), box)
    )
    space = ng.H1(mesh, order=order, complex=True, dirichlet="soft")
    u, v = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    a, f, field = ng.BilinearForm(space, symmetric=True, condense=True), ng.LinearForm(space), ng.GridFunction(space)
    a += eta * (sy / sx * du[0] * dv[0] + sx / sy * du[1] * dv[1] - k * k * sx * sy * u * v) * ng.dx(bonus_intorder=4)
    for name in {name for name in mesh.GetBoundaries() if name.startswith("impedance")}:
        lined = mesh.Boundaries(re.escape(name))
        a += -1j * complex(name.split()[1]) * ng.BoundaryFromVolumeCF(eta * k) * u * v * ng.ds(lined, bonus_intorder=4)
    f += (complex(eta(mesh(*source))) * v)(*source)
    a.Assemble()
    f.Assemble()
    field.vec.data = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * f.vec  # the source is a vertex
    field.vec.data += a.harmonic_extension * field.vec
    return np.array([field(mesh(*point)) for point in case["output"]["receivers"]])
