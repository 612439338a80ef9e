"""Kernels that integrate a solid's Green's tensor over its boundary, for the equations of somigliana.py.

On the boundary the traction T has a principal value and a jump. But its static part gives nothing for a translation,
so the displacement at the target is taken from that at the source in that part, which leaves neither.
"""

from typing import Any, NamedTuple

import numpy as np

from distbie.green.elastic import ElasticTables, radial_parts, static_chi, traction
from distbie.green.hankel import scaled
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, cadd, cload, cscale, csplat, cstore, csub, ctotal, load, splat, sqrt, store
from distbie.operators.nodes import CAPACITY, Nodes, Spot, empty_nodes, modulus
from distbie.operators.quadrature import Curves, place_nodes, seen_from
from distbie.operators.rules import Rules, in_halo

_PARTS = 6  # of the integrand: four of T, and two of G·n
_RADIAL = 4  # functions of the distance
# Sums over the whole boundary: the static T, the dynamic T, and the latter times a turn about the target.
_STATIC, _DYNAMIC, _TURN, _SUMS = 0, 4, 8, 10
_COMPLEX = 2 * LANES  # doubles in one group of complex lanes


class Rows(NamedTuple):
    """Equations, two for each target. Each node has one pressure, and two displacements.

    Those along the nodes' tangents are the first columns, and those along their own normals begin at `first_normal`.
    """

    of_motion: np.ndarray
    of_pressure: np.ndarray
    # What `of_motion` should give for a shift along x, one along y, and a turn. Taken from the dynamic part alone, it
    # keeps its digits however low the frequency is.
    of_rigid: np.ndarray
    first_normal: int
    dampers: np.ndarray  # (nodes,) what the displacement along each one's normal takes off its pressure


class _Work(NamedTuple):
    """Nodes come in groups of LANES, and complex values as `cload` reads them."""

    nodes: Nodes
    quotient: np.ndarray
    radial: np.ndarray  # (groups, radial functions, lanes)
    parts: np.ndarray  # (groups, parts, lanes) the integrand times its weight
    legendre: np.ndarray  # (groups, order, lanes)
    to_nodes: np.ndarray  # (order, order in whole lanes) from Legendre moments
    weights: np.ndarray  # (groups, parts, lanes) of one panel's own nodes
    sums: np.ndarray  # (sums, lanes)
    scratch: np.ndarray


@kernel
def fill_rows(
    solid: ElasticTables, rules: Rules, curves: Curves, outward: np.ndarray, targets: np.ndarray, out: Rows
) -> None:
    """The targets begin with the panels' nodes. Each one's turn is about itself."""
    order, groups = len(rules.to_nodes), CAPACITY // LANES
    work = _Work(
        nodes=empty_nodes(),
        quotient=np.empty(curves.shapes.shape[1], np.complex128),
        radial=np.zeros((groups, _RADIAL, _COMPLEX)),
        parts=np.empty((groups, _PARTS, _COMPLEX)),
        legendre=np.empty((groups, order, LANES)),
        to_nodes=np.zeros((order, _in_whole_lanes(order))),
        weights=np.empty((_in_whole_lanes(order) // LANES, _PARTS, _COMPLEX)),
        sums=np.empty((_SUMS, _COMPLEX)),
        scratch=np.empty(LANES),
    )
    of_motion, of_pressure, sums, sources = out.of_motion, out.of_pressure, work.sums, curves.sources
    for q in range(order):
        for n in range(order):
            work.to_nodes[n, q] = rules.to_nodes[q, n]
    for i in range(len(targets)):
        target = targets[i]
        sums[:] = 0
        for panel in range(len(outward)):
            element = curves.sheets[panel]
            is_on = target.tag == element.tag
            spot = Spot(seen_from(target, element, 0), seen_from(target, element, 1), is_on, np.inf)
            is_near = is_on or in_halo(curves.halos.vertices[panel], spot.from_start)
            if is_near:
                foot, count = place_nodes(rules, curves, panel, target.s, spot, work.quotient, work.nodes)
            else:
                foot, count = 0.0, _place_plainly(sources[panel * order :], order, target, work.nodes)
            _sample(solid, outward[panel], count, count if is_near else order, work)
            if is_near:
                _weigh_by_moments(foot, count, work)
            weights = work.weights if is_near else work.parts
            for force in range(2):
                for q in range(order):
                    node = panel * order + q
                    of_x, of_y = _part(weights, 2 * force, q), _part(weights, 2 * force + 1, q)
                    along, across = _turned(of_x, of_y, sources[node].normal)
                    of_pressure[2 * i + force, node] = pressing = _part(weights, 4 + force, q)
                    of_motion[2 * i + force, node] = along
                    of_motion[2 * i + force, out.first_normal + node] = across - pressing * out.dampers[node]
        for force in range(2):
            out.of_rigid[2 * i + force, 2] = _total(sums, _TURN + force)
            for way in range(2):
                out.of_rigid[2 * i + force, way] = _total(sums, _DYNAMIC + 2 * force + way)
            if i < len(sources):
                static = _STATIC + 2 * force
                along, across = _turned(_total(sums, static), _total(sums, static + 1), sources[i].normal)
                of_motion[2 * i + force, i] -= along
                of_motion[2 * i + force, out.first_normal + i] -= across


@inline
def _turned(of_x: complex, of_y: complex, normal: complex) -> tuple[complex, complex]:
    """From the weights of displacements along x and y, to those of one along i·normal and one along the normal."""
    return scaled(of_y, normal.real) - scaled(of_x, normal.imag), scaled(of_x, normal.real) + scaled(of_y, normal.imag)


@inline
def _place_plainly(sources: np.ndarray, order: int, target: np.record, nodes: Nodes) -> int:
    """The panel's own nodes, and copies without weight that fill the last group. Returns how many in all."""
    count = _in_whole_lanes(order)
    for q in range(count):
        source = sources[min(q, order - 1)]
        seen = (target.anchor - source.anchor) + (target.offset - source.offset)
        nodes.seen_x[q], nodes.seen_y[q] = seen.real, seen.imag
        nodes.velocity_x[q], nodes.velocity_y[q] = -source.normal.imag, source.normal.real
        nodes.weight[q] = source.charge.real * (q < order)
    return count


@inline
def _sample(solid: ElasticTables, outward: float, count: int, weighted_count: int, work: _Work) -> None:
    """Set the parts at the nodes, and add to the sums. Only the first `weighted_count` have any weight."""
    nodes, radial, parts, sums, ratio = work.nodes, work.radial, work.parts, work.sums, solid.ratio
    for q in range(weighted_count):
        group, lane = q // LANES, q % LANES
        found = radial_parts(solid, nodes.seen_x[q] ** 2 + nodes.seen_y[q] ** 2, work.scratch)
        for n in range(_RADIAL):
            radial[group, n, lane], radial[group, n, LANES + lane] = found[n].real, found[n].imag

    kelvin_chi, kelvin_s = csplat(static_chi(ratio)), csplat(1 / (2 * np.pi) + 0j)
    for group in range(count // LANES):
        q, read, written = group * LANES, group * _RADIAL * _COMPLEX, group * _PARTS * _COMPLEX
        away = cscale((load(nodes.seen_x, q), load(nodes.seen_y, q)), splat(-1.0))
        weight = load(nodes.weight, q) * splat(outward)
        area = load(nodes.velocity_y, q) * weight, load(nodes.velocity_x, q) * weight * splat(-1.0)  # along the normal
        nearness = splat(1.0) / sqrt(away[0] * away[0] + away[1] * away[1])
        e, weighted = cscale(away, nearness), cscale(area, nearness)
        psi, chi = cload(radial, read), cload(radial, read + _COMPLEX)
        dynamic = traction(
            ratio, chi, cload(radial, read + 2 * _COMPLEX), cload(radial, read + 3 * _COMPLEX), e, weighted
        )
        static = traction(ratio, kelvin_chi, kelvin_s, kelvin_s, e, weighted)
        for n in range(4):
            cstore(parts, written + n * _COMPLEX, cadd(dynamic[n], static[n]))
            _add(sums, _STATIC + n, static[n])
            _add(sums, _DYNAMIC + n, dynamic[n])
        along_e = cscale(cadd(chi, kelvin_chi), e[0] * area[0] + e[1] * area[1])
        for force in range(2):
            cstore(parts, written + (4 + force) * _COMPLEX, cadd(cscale(psi, area[force]), cscale(along_e, e[force])))
            _add(
                sums, _TURN + force, csub(cscale(dynamic[2 * force + 1], away[0]), cscale(dynamic[2 * force], away[1]))
            )


@inline
def _add(sums: np.ndarray, which: int, value: Any) -> None:
    cstore(sums, which * _COMPLEX, cadd(cload(sums, which * _COMPLEX), value))


@inline
def _total(sums: np.ndarray, which: int) -> complex:
    return ctotal(cload(sums, which * _COMPLEX))


@inline
def _in_whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


@inline
def _part(weights: np.ndarray, part: int, node: int) -> complex:
    group, lane = np.uint64(node) // np.uint64(LANES), np.uint64(node) % np.uint64(LANES)
    return complex(weights[group, part, lane], weights[group, part, np.uint64(LANES) + lane])


@inline
def _weigh_by_moments(foot: float, count: int, work: _Work) -> None:
    """All parts share the Legendre polynomials at the nodes."""
    parts, table, weights, order, groups = work.parts, work.legendre, work.weights, len(work.to_nodes), count // LANES
    for group in range(groups):
        t = load(work.nodes.away, group * LANES) + splat(foot)
        before, legendre = splat(0.0), splat(1.0)
        for n in range(order):
            store(table, (group * order + n) * LANES, legendre)
            before, legendre = legendre, splat((2 * n + 1) / (n + 1)) * t * legendre - splat(n / (n + 1)) * before
    for which in range(len(weights) * _PARTS):
        cstore(weights, which * _COMPLEX, csplat(0j))
    for n in range(order):
        for part in range(_PARTS):
            lanes = csplat(0j)
            for group in range(groups):
                values = cload(parts, (group * _PARTS + part) * _COMPLEX)
                lanes = cadd(lanes, cscale(values, load(table, (group * order + n) * LANES)))
            moment = csplat(ctotal(lanes))
            for group in range(len(weights)):
                shares = load(work.to_nodes, (n * len(weights) + group) * LANES)
                _add(weights, group * _PARTS + part, cscale(moment, shares))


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
