"""The total field of one line source, in physical units, by NGSolve with a PML.

Unlike fem.py it paints each relief and obstacle over what came before, so they may nest, overlap and lie on faces.
Polygons with arcs or with a condition per edge must run counter-clockwise.
"""

from itertools import pairwise

import ngsolve as ng
import numpy as np
from netgen import occ

from tests.twins.fem import outline
from tests.twins.materials import admittance, material, medium_of

PER_EDGE = ("boundary", "admittance", "flow_resistivity", "thickness", "bulge")


def on_edge(obstacle, edge):
    return {key: v[edge] if isinstance(v := obstacle[key], list) else v for key in PER_EDGE if key in obstacle}


def face(obstacle, number):
    """Its edges are named by their condition, its number and their own."""

    def name(edge):
        return f"{on_edge(obstacle, edge).get('boundary', 'soft')}_{number}_{edge}"

    if "bulge" not in obstacle and not isinstance(obstacle.get("boundary"), list):
        shape = outline(obstacle)
        shape.edges.name = name(0)
        return shape
    z, edges = np.array(obstacle["vertices"], float) @ [1, 1j], []
    for n, (a, b) in enumerate(zip(z, np.roll(z, -1))):
        bulge = on_edge(obstacle, n).get("bulge", 0)
        start, middle, end = (occ.Pnt(p.real, p.imag, 0) for p in (a, (a + b) / 2 - 0.5j * bulge * (b - a), b))
        edges.append(occ.Edge(occ.ArcOfCircle(start, middle, end) if bulge else occ.Segment(start, end)))
    shape = occ.Face(occ.Wire(edges))
    for edge in shape.edges:  # a wire copies its edges, in an order of its own
        edge.name = name(np.argmin([np.hypot(e.center.x - edge.center.x, e.center.y - edge.center.y) for e in edges]))
    return shape


def painted(case, medium):
    """Each face with its material, or None. A relief is a block of the upper fluid, and then the lower one over it."""
    for relief in case.get("relief", []):
        above, points = relief["interface"] - 1, relief["points"]
        (left, level), right = points[0], points[-1][0]
        low = min(y for _, y in points) - 1.5 / abs(medium.k).max()
        for layer, rim in ((above, [[right, level], [left, level]]), (above + 1, points[::-1])):
            shape = outline({"shape": "polygon", "vertices": [[left, low], [right, low], *rim]})
            yield shape, (medium.k[layer], medium.eta[layer], 0)
    for n, each in enumerate(case.get("scatterer", [])):
        yield face(each, n), material(case, **each) if "speed" in each else None


def meshed(case, medium, order, smallest, coarse):
    """The mesh, the material in each of its regions, the box inside the PML, and the PML's thickness."""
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
            cells.append((cell, (medium.k[layer], medium.eta[layer], 0)))
    for shape, filling in shapes:
        shape.edges.maxh = coarse * min(1 / abs(medium.k).max(), shape.mass**0.5 / 20)
        cells = [(cell - shape, held) for cell, held in cells] + [(shape, filling)] * bool(filling)
        cells = [(cell, held) for cell, held in cells if len(cell.faces)]
    for n, (cell, (own_k, _, shear)) in enumerate(cells):
        cell.faces.name, cell.faces.maxh = str(n), coarse / max(abs(own_k), abs(shear))

    whole = occ.Glue([part for cell, _ in cells for part in cell.faces] + [occ.Vertex(occ.Pnt(*source, 0))])
    for edge in whole.edges:
        for side in {"ceiling", "floor"} & set(case["medium"]):
            if abs(edge.center.y - case["medium"][side]["y"]) < 1e-9:
                edge.name = f"{case['medium'][side]['boundary']}_{side}_0"
    for vertex in whole.vertices:
        if x0 + 1e-6 < vertex.p.x < x1 - 1e-6:
            vertex.maxh = smallest * 2 * np.pi / k
    geometry = occ.OCCGeometry(whole, dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=coarse / k, grading=0.45, curvaturesafety=9 / coarse))
    mesh.Curve(order)
    return mesh, [cells[int(name)][1] for name in mesh.GetMaterials()], ((x0, x1), (y0, y1)), thick


def total(case, order, smallest, pml, coarse):
    """At the receivers. `smallest` is the cell at a corner in wavelengths, and `coarse` the others' size times k."""
    source = case["incident"][0]["position"]
    mesh, materials, box, thick = meshed(case, medium_of(case), order, smallest, coarse)
    k, eta, shear = (ng.CF([complex(value or 1) for value in column]) for column in zip(*materials))
    solids = "|".join({name for name, held in zip(mesh.GetMaterials(), materials) if held[2]})
    wet = ~mesh.Materials(solids) if solids else mesh.Materials(".*")
    sx, sy = (
        1 + (0.5 + 1j) * pml / 4 * (ng.IfPos(c - b, c - b, ng.IfPos(a - c, a - c, 0)) / thick) ** 2
        for c, (a, b) in zip((ng.x, ng.y), box)
    )
    pressure, extra = ng.H1(mesh, order=order, complex=True, dirichlet="soft.*"), {"bonus_intorder": 4}
    space = ng.FESpace(
        [pressure, *([ng.VectorH1(mesh, order=order, complex=True, definedon=solids)] if solids else [])]
    )
    (u, *moved), (v, *tested) = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    a, f = ng.BilinearForm(space, symmetric=True, condense=not solids), ng.LinearForm(space)
    a += eta * (sy / sx * du[0] * dv[0] + sx / sy * du[1] * dv[1] - k * k * sx * sy * u * v) * ng.dx(wet, **extra)
    for name in {name for name in mesh.GetBoundaries() if name.startswith("impedance")}:
        _, owner, edge = name.split("_")
        keys = case["medium"][owner] if owner.isalpha() else on_edge(case["scatterer"][int(owner)], int(edge))
        load = eta * k * admittance(case, k, keys, lambda z: ng.sin(z) / ng.cos(z))
        a += -1j * ng.BoundaryFromVolumeCF(load) * sx * u * v * ng.ds(name, **extra)
    free = ng.BitArray(space.FreeDofs(not solids))
    if solids:
        a += solid_form(u, v, *moved, *tested, k, eta, shear) * ng.dx(solids, **extra)
        for n in np.flatnonzero(~np.array(pressure.GetDofs(wet), bool)):
            free[int(n)] = False
    f += (complex(eta(mesh(*source))) * v)(*source)
    a.Assemble()
    f.Assemble()
    field = ng.GridFunction(space)
    field.vec.data = a.mat.Inverse(free, inverse="sparsecholesky") * f.vec  # the source is a vertex
    if not solids:
        field.vec.data += a.harmonic_extension * field.vec
    return np.array([field.components[0](mesh(*point)) for point in case["output"]["receivers"]])


def solid_form(u, v, w, t, k, eta, shear):
    """For w, which is ω² times the displacement. Its coupling to the pressure on the rim is written as a divergence."""
    strain = ng.InnerProduct(ng.Sym(ng.Grad(w)), ng.Sym(ng.Grad(t)))
    own = 2 * strain / shear**2 + (1 / k**2 - 2 / shear**2) * ng.div(w) * ng.div(t) - w[0] * t[0] - w[1] * t[1]
    du, dv = ng.grad(u), ng.grad(v)
    return own / eta + du[0] * t[0] + du[1] * t[1] + u * ng.div(t) + dv[0] * w[0] + dv[1] * w[1] + v * ng.div(w)
