"""The maximal cliques of a chordal extension of the graph of variables that occur together."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable

Clique = tuple[int, ...]


def chordal_cliques(groups: Iterable[Collection[int]], max_size: float) -> list[Clique] | None:
    """Cliques such that each group lies in one; None if one would exceed `max_size`.

    Variables are eliminated in the order of least degree, which keeps the cliques small.
    """
    neighbours: defaultdict[int, set[int]] = defaultdict(set)
    for group in groups:
        if len(group) > max_size:
            return None
        for variable in group:
            neighbours[variable].update(group)
    queue = [(len(near), variable) for variable, near in neighbours.items()]
    heapq.heapify(queue)

    cliques: list[Clique] = []
    containing: defaultdict[int, list[set[int]]] = defaultdict(list)
    while queue:
        size, variable = heapq.heappop(queue)
        if variable not in neighbours or len(neighbours[variable]) != size:
            continue
        if size > max_size:
            return None
        clique = neighbours.pop(variable)
        maximal = not any(clique <= earlier for earlier in containing.pop(variable, ()))
        if maximal:
            cliques.append(tuple(sorted(clique)))
        for other in clique - {variable}:
            neighbours[other] |= clique
            neighbours[other].remove(variable)
            heapq.heappush(queue, (len(neighbours[other]), other))
            if maximal:
                containing[other].append(clique)
    return cliques
