"""Kernels that integrate a solid's Green's tensor over its boundary, for the equations of somigliana.py.

On the boundary the traction T has a principal value and a jump. But its static part gives nothing for a translation,
so the displacement at the target is taken from that at the source in that part, which leaves neither.
"""

from typing import NamedTuple

import numpy as np

from distbie.green.elastic import ElasticTables, radial_parts, static_chi, traction
from distbie.green.hankel import scaled
from distbie.native.jit import inline, kernel, subroutine
from distbie.native.lanes import LANES, load, total
from distbie.operators.nodes import CAPACITY, Nodes, Spot, empty_nodes, modulus
from distbie.operators.quadrature import Curves, add_moments, normal_and_length, place_nodes, seen_from
from distbie.operators.rules import Rules, in_halo

_PARTS = 6  # of the integrand: four of T, and two of G·n
# Sums over the whole boundary: the static T, the dynamic T, and the latter times a turn about the target.
_STATIC, _DYNAMIC, _TURN, _SUMS = 0, 4, 8, 10


class Rows(NamedTuple):
    """Equations, two for each target. Each node has two displacements, along x and y, and one pressure."""

    of_motion: np.ndarray
    of_pressure: np.ndarray
    # What `of_motion` should give for a shift along x, one along y, and a turn. Taken from the dynamic part alone, it
    # keeps its digits however low the frequency is.
    of_rigid: np.ndarray


class _Work(NamedTuple):
    nodes: Nodes
    quotient: np.ndarray
    parts: np.ndarray  # (parts, nodes) the integrand times its weight
    moments: np.ndarray  # (order, real and imaginary lanes)
    weights: np.ndarray  # (parts, order) of one panel
    sums: np.ndarray
    scratch: np.ndarray


@kernel
def fill_rows(
    solid: ElasticTables, rules: Rules, curves: Curves, outward: np.ndarray, targets: np.ndarray, out: Rows
) -> None:
    """The targets begin with the panels' nodes. Each one's turn is about itself."""
    order = len(rules.to_nodes)
    work = _Work(
        nodes=empty_nodes(),
        quotient=np.empty(curves.shapes.shape[1], np.complex128),
        parts=np.empty((_PARTS, CAPACITY), np.complex128),
        moments=np.empty((order, 2 * LANES)),
        weights=np.empty((_PARTS, order), np.complex128),
        sums=np.empty(_SUMS, np.complex128),
        scratch=np.empty(LANES),
    )
    of_motion, of_pressure, weights, sums = out.of_motion, out.of_pressure, work.weights, work.sums
    for i in range(len(targets)):
        target = targets[i]
        sums[:] = 0
        for panel in range(len(outward)):
            element = curves.sheets[panel]
            is_on = target.tag == element.tag
            spot = Spot(seen_from(target, element, 0), seen_from(target, element, 1), is_on, np.inf)
            if is_on or in_halo(curves.halos.vertices[panel], spot.from_start):
                _weigh_accurately(solid, rules, curves, panel, outward[panel], target.s, spot, work)
            else:
                _weigh_plainly(solid, curves.sources, panel, outward[panel], target, work)
            for force in range(2):
                for q in range(order):
                    of_motion[2 * i + force, 2 * (panel * order + q)] = weights[2 * force, q]
                    of_motion[2 * i + force, 2 * (panel * order + q) + 1] = weights[2 * force + 1, q]
                    of_pressure[2 * i + force, panel * order + q] = weights[4 + force, q]
        for force in range(2):
            out.of_rigid[2 * i + force, 2] = sums[_TURN + force]
            for way in range(2):
                out.of_rigid[2 * i + force, way] = sums[_DYNAMIC + 2 * force + way]
                if i < of_pressure.shape[1]:
                    of_motion[2 * i + force, 2 * i + way] -= sums[_STATIC + 2 * force + way]


@subroutine
def _weigh_plainly(
    solid: ElasticTables, sources: np.ndarray, panel: int, outward: float, target: np.record, work: _Work
) -> None:
    weights, sums, scratch = work.weights, work.sums, work.scratch
    order = weights.shape[1]
    for q in range(order):
        source = sources[panel * order + q]
        away = (source.anchor - target.anchor) + (source.offset - target.offset)
        _sample(solid, away, scaled(source.normal, outward), source.charge.real, scratch, sums, weights, q)


@subroutine
def _weigh_accurately(
    solid: ElasticTables, rules: Rules, curves: Curves, panel: int, outward: float, s: float, spot: Spot, work: _Work
) -> None:
    nodes, parts, moments, weights, to_nodes = work.nodes, work.parts, work.moments, work.weights, rules.to_nodes
    sums, scratch = work.sums, work.scratch
    foot, count = place_nodes(rules, curves, panel, s, spot, work.quotient, nodes)
    for q in range(count):
        normal, length = normal_and_length(nodes.velocity_x[q], nodes.velocity_y[q], nodes.weight[q])
        away = complex(-nodes.seen_x[q], -nodes.seen_y[q])
        _sample(solid, away, scaled(normal, outward), length, scratch, sums, parts, q)
    weights[:] = 0
    for part in range(_PARTS):
        moments[:] = 0
        add_moments(foot, count, parts[part], nodes, moments)
        for n in range(len(moments)):
            moment = complex(total(load(moments, 2 * LANES * n)), total(load(moments, 2 * LANES * n + LANES)))
            for q in range(len(moments)):
                weights[part, q] += scaled(moment, to_nodes[q, n])


@inline
def _sample(
    solid: ElasticTables,
    away: complex,
    normal: complex,
    length: float,
    scratch: np.ndarray,
    sums: np.ndarray,
    parts: np.ndarray,
    q: int,
) -> None:
    """Set parts[:, q] for a node that lies `away` from the target, and add to the sums."""
    distance, ratio = modulus(away), solid.ratio
    psi, chi, s_s, s_p = radial_parts(solid, distance * distance, scratch)
    e, weighted = scaled(away, 1 / distance), scaled(normal, length / distance)
    dynamic = traction(ratio, chi, s_s, s_p, e, weighted)
    static = traction(ratio, static_chi(ratio), 1 / (2 * np.pi) + 0j, 1 / (2 * np.pi) + 0j, e, weighted)
    for n in range(4):
        parts[n, q] = dynamic[n] + static[n]
        sums[_STATIC + n] += static[n]
        sums[_DYNAMIC + n] += dynamic[n]
    along_e = scaled(chi + static_chi(ratio), length * (e.real * normal.real + e.imag * normal.imag))
    parts[4, q] = scaled(psi, length * normal.real) + scaled(along_e, e.real)
    parts[5, q] = scaled(psi, length * normal.imag) + scaled(along_e, e.imag)
    for force in range(2):
        sums[_TURN + force] += scaled(dynamic[2 * force + 1], away.real) - scaled(dynamic[2 * force], away.imag)


@kernel
def point_forces(solid: ElasticTables, gaps: np.ndarray) -> np.ndarray:
    """(targets, 2, forces, 2) G, for (targets, forces) complex gaps. It is zero where a gap is."""
    result, scratch = np.zeros((gaps.shape[0], 2, gaps.shape[1], 2), np.complex128), np.empty(LANES)
    for i in range(gaps.shape[0]):
        for j in range(gaps.shape[1]):
            distance = modulus(gaps[i, j])
            if distance > 0:
                psi, chi, _, _ = radial_parts(solid, distance * distance, scratch)
                chi, e = chi + static_chi(solid.ratio), scaled(gaps[i, j], 1 / distance)
                result[i, 0, j, 0], result[i, 1, j, 1] = psi + chi * e.real**2, psi + chi * e.imag**2
                result[i, 0, j, 1] = result[i, 1, j, 0] = chi * e.real * e.imag
    return result
