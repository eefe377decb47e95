"""Ordering a cell's nodes for the tree solve.

Nodes are compartments and, as in NEURON, zero-area forks. Each has at most two children and reads their
results, so that the solve writes its arrays in sequence and has no branches within a sweep.
"""

from dataclasses import dataclass

import numpy as np

from dendlearn.cell.compartments import Link
from dendlearn.morphology.tree import SOMA
from dendlearn.support.arrays import Booleans, Floats, Integers

LOADED = 0  # carries synapses or channels; has at most one child
BARE = 1  # passive, on a path between loaded nodes
FIXED = 2  # passive with nothing loaded below it, so factorised once

NO_NODE = -1

Graph = list[dict[int, tuple[int, ...]]]  # each node's neighbours, and the links in series that lead to them


@dataclass(frozen=True, slots=True)
class Schedule:
    """Arrays by node. Nodes are stored loaded, then bare with the root last, then fixed."""

    node_of: Integers  # by node of the circuit that has membrane
    parent: Integers
    children: Integers  # two per node; a missing one is the number of nodes
    resistance: Floats  # GΩ to the parent
    link_node: Integers  # by link: the node whose resistance holds it, or NO_NODE at a free end
    sweeps: Integers  # rows of kind, first node and end, children before parents
    loaded_count: int
    root: int


def schedule(links: list[Link], loaded_compartments: Booleans) -> Schedule:
    graph = _cable_graph(links, loaded_compartments.tolist())
    loaded = np.zeros(len(graph) + 1, bool)
    loaded[: len(loaded_compartments)] = loaded_compartments
    root = _add_root(graph, loaded)
    downwards, parent = _walk(graph, root)

    kind = np.where(loaded, LOADED, FIXED)
    for node in reversed(downwards[1:]):
        if kind[node] != FIXED and kind[parent[node]] == FIXED:
            kind[parent[node]] = BARE
    groups = _sweeps(downwards, parent, kind.tolist())
    stored = [
        node for wanted in (LOADED, BARE, FIXED) for k, nodes in groups if k == wanted for node in nodes
    ]
    position = np.argsort(stored)

    children = np.full((len(stored), 2), len(stored))
    link_node, resistance = np.full(len(links), NO_NODE), np.zeros(len(stored))
    for node in stored:
        for link in graph[node].get(parent[node], ()):
            link_node[link] = position[node]
            resistance[position[node]] += links[link][2]
        below = [position[other] for other in graph[node] if other != parent[node]]
        children[position[node], : len(below)] = below
    return Schedule(
        node_of=position[: len(loaded_compartments)],
        parent=position[np.take(parent, stored)],
        children=children,
        resistance=resistance,
        link_node=link_node,
        sweeps=np.array([(k, position[nodes[0]], position[nodes[-1]] + 1) for k, nodes in groups]),
        loaded_count=int(loaded.sum()),
        root=int(position[root]),
    )


def _cable_graph(links: list[Link], loaded: list[bool]) -> Graph:
    """A loaded node has at most two neighbours, and any other three."""
    graph: Graph = [{} for _ in range(len(links) + 1)]

    def join(one: int, other: int, series: tuple[int, ...]) -> None:
        graph[one][other] = graph[other][one] = series

    def part(one: int, other: int) -> tuple[int, ...]:
        del graph[other][one]
        return graph[one].pop(other)

    for link, (one, other, _) in enumerate(links):
        join(one, other, (link,))
    for junction in range(len(loaded), len(graph)):
        if len(neighbours := list(graph[junction])) < 3:  # a free end, or two sections in a row
            series = tuple(link for other in neighbours for link in part(junction, other))
            if len(neighbours) == 2:
                join(neighbours[0], neighbours[1], series)
    for node in range(len(graph)):
        while len(graph[node]) > (2 if node < len(loaded) and loaded[node] else 3):
            graph.append({})
            for other in list(graph[node])[:2]:
                join(len(graph) - 1, other, part(node, other))
            join(node, len(graph) - 1, ())
    kept = [node for node, others in enumerate(graph) if others or node < len(loaded)]
    number = {node: position for position, node in enumerate(kept)}
    return [{number[other]: series for other, series in graph[node].items()} for node in kept]


def _walk(graph: Graph, root: int) -> tuple[list[int], list[int]]:
    """The nodes, parents first, and each one's parent. The root is its own."""
    order, parent = [root], [root] * len(graph)
    for node in order:
        for other in graph[node]:
            if other != parent[node]:
                parent[other] = node
                order.append(other)
    return order, parent


def _longest_path(graph: Graph, start: int, loaded: Booleans, cost: Floats) -> list[int]:
    order, parent = _walk(graph, start)
    total = np.zeros(len(graph))
    for node in order[1:]:
        total[node] = total[parent[node]] + cost[node]
    path = [max((node for node in order if loaded[node]), key=lambda node: total[node])]
    while path[-1] != start:
        path.append(parent[path[-1]])
    return path


def _add_root(graph: Graph, loaded: Booleans) -> int:
    """Root the tree in its middle: each node waits for its child, so short paths are fast ones."""
    cost = np.where(loaded, 0.25, 1.0)  # loaded branches are many, and overlap each other's waits
    path = _longest_path(graph, _longest_path(graph, SOMA, loaded, cost)[0], loaded, cost)
    along = np.cumsum(cost[path])
    centre = int(np.searchsorted(along, along[-1] / 2))
    middle = path[centre]
    neighbours = path[centre + 1 : centre + 2] or list(graph[middle])[:1]
    root = len(graph)
    graph.append({middle: ()})
    graph[middle][root] = ()
    for other in neighbours:
        graph[root][other] = graph[other][root] = graph[middle].pop(other)
        del graph[other][middle]
    return root


def _sweeps(downwards: list[int], parent: list[int], kind: list[int]) -> list[tuple[int, list[int]]]:
    """Few long runs of one kind, each deepest first, so that neighbours in a run are independent."""
    turn = [{FIXED: 0, LOADED: 1, BARE: 2}[k] for k in kind]  # after the fixed nodes, the others alternate
    for node in reversed(downwards[1:]):
        above = parent[node]
        turn[above] = max(turn[above], turn[node] + (turn[above] - turn[node]) % 2)
    depth = [0] * len(kind)
    for node in downwards[1:]:
        depth[node] = depth[parent[node]] + 1 if turn[parent[node]] == turn[node] else 0
    runs: dict[int, list[int]] = {}
    for node in sorted(downwards, key=lambda node: (turn[node], -depth[node])):
        runs.setdefault(turn[node], []).append(node)
    return [(kind[nodes[0]], nodes) for nodes in runs.values()]
