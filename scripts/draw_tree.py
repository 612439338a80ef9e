"""Draws docs/tree.png: a real plan's tree, its top level, and its cut among four ranks."""

from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import distbie as db
from distbie.fmm.geometry import Geometry
from distbie.mesh.elements import centres, modelled_work
from distbie.operators.potential import Potential, kernel_for
from distbie.parallel import hilbert
from distbie.parallel.comm import Comm
from distbie.parallel.partition import Partition
from distbie.problem.case import Case
from distbie.problem.requests import Settings
from distbie.solver.meshing import first_mesh

RANKS = 4
CURVE_LEVEL = 4
CASE = Case(
    db.Medium([0.3, -0.9], [2, 3.4, 2.6]),
    [db.Scatterer(db.Star((-1.7, -0.3), 1.0, 0.25, 4)), db.Scatterer(db.Ellipse((1.7, -0.8), (1.3, 0.6), 25))],
    db.PlaneWave(0),
    solver=Settings(scheme="constant", elements=900),
)


def boxes(axes, geometry, chosen, **style):
    middle, extent = geometry.centres(chosen).real, geometry.extent(chosen)
    half = geometry.lattice.width(chosen["level"]) / 2
    x = np.stack([middle - half, middle + half, middle + half, middle - half], axis=1)
    y = np.stack([extent.low, extent.low, extent.high, extent.high], axis=1)
    axes.add_collection(PolyCollection(np.stack([x, y], axis=2), **style))


def draw_tree(axes, geometry, plan):
    axes.set_title("The tree: an interface cuts a cell into two boxes")
    below_top = plan.lists.targets[plan.lists.targets["level"] >= geometry.top]
    boxes(axes, geometry, below_top, facecolors="none", edgecolors="0.45", linewidths=0.5)


def draw_top_level(axes, geometry, plan):
    axes.set_title("The top level: strips of top boxes, and their conversions")
    top = plan.top.target_boxes
    shades = np.where(geometry.extent(top).column % 2, "#cfe2f3", "#f9e5c5")
    boxes(axes, geometry, top, facecolors=shades, edgecolors="0.3", linewidths=0.8)
    which, faces = geometry.conversions(top)
    for centre, face in zip(geometry.centres(top[which]), faces):
        x = centre.real + 0.25 * (np.mod(centre.imag, 1) - 0.5)  # so that the arrows of one strip do not overlap
        arrow = {"arrowstyle": "->", "color": "tab:red", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
        axes.annotate("", (x, geometry.faces[face]), (x, centre.imag), arrowprops=arrow)


def draw_cut(axes, layers, mesh):
    axes.set_title(f"The Hilbert curve, cut among {RANKS} ranks by work")
    lattice, z = mesh.partition.lattice, centres(mesh.elements)
    keys, work = lattice.keys(z), modelled_work(layers, mesh.elements)
    partition = Partition.balanced(Comm(), lattice, keys, work, mesh.leaf, RANKS)
    columns, rows = hilbert.decode(np.arange(4**CURVE_LEVEL), np.full(4**CURVE_LEVEL, CURVE_LEVEL))
    curve = lattice.corner + lattice.width(CURVE_LEVEL) * (columns + 0.5 + 1j * (rows + 0.5))
    for rank in range(RANKS):
        stretch = curve[partition.owner(lattice.keys(curve)) == rank]
        own = z[partition.owner(keys) == rank]
        axes.plot(stretch.real, stretch.imag, color=f"C{rank}", linewidth=0.8, alpha=0.6)
        axes.plot(own.real, own.imag, ".", color=f"C{rank}", markersize=4, zorder=5)


def main():
    scene = CASE.scenes.highest
    mesh = first_mesh(Comm(), scene, CASE.solver)
    plan = Potential(kernel_for(scene, 1e-6), scene, mesh, mesh.nodes, mesh.partition, corrected=False).plan
    geometry = Geometry(mesh.partition.lattice, scene.layers)
    figure = Figure((15, 3.3), layout="constrained")
    tree, top, cut = figure.subplots(1, 3)
    draw_tree(tree, geometry, plan)
    draw_top_level(top, geometry, plan)
    draw_cut(cut, scene.layers, mesh)
    for axes in (tree, top, cut):
        for outline in scene.layout.outlines:
            axes.fill(outline.polyline.real, outline.polyline.imag, fill=False, linewidth=0.9)
        for y in scene.layers.interfaces:
            axes.axhline(y, color="black", linestyle="--", linewidth=0.9)
        axes.set(xlim=(-3.4, 3.4), ylim=(-2.3, 1.5), aspect="equal", xticks=[], yticks=[])
    figure.savefig(Path(__file__).parents[1] / "docs" / "tree.png", dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
