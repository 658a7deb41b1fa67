"""Following labels along strands, from brick to brick.

A coarse level cannot see a thin vessel, so the bricks along it would be pruned. Where a brick's
solution gives part of a strand a label, the whole strand becomes seeds of that label.

Those starts come from solves without such seeds, and labels spread from all of them at once. So
the outcome does not depend on the order of solving, and a strand never holds itself up.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.job import BrickSeeds
from brickwalk.hierarchy.node import Node
from brickwalk.hierarchy.strands import SHORTEST, Strands, length
from brickwalk.hierarchy.tree import Tree
from brickwalk.seeds.raster import NO_SEEDS, Raster

Piece = tuple[Key, int]
Network = dict[Piece, set[Piece]]
Owners = dict[Key, dict[int, int]]
"""For each brick, the label of each piece that was reached and needs seeds."""


class Follower:
    def __init__(self, tree: Tree, strands: Strands, settled: bool) -> None:
        self._tree, self._grid, self._strands = tree, tree.grid, strands
        self._owners: dict[int, Owners] = {}
        self._networks: dict[Piece, Network] = {}
        self._starting = {key for key, node in tree.nodes.items() if len(node.starts)}
        self._stale: set[int] = set()
        if not settled:
            self.note_edit()

    def note_edit(self) -> None:
        self._stale |= {key[0] for key in self._starting}

    def note_brick(self, key: Key, node: Node | None) -> None:
        """Call before the tree takes a new node, or loses one."""
        old = self._tree.nodes.get(key)
        if node and len(node.starts):
            self._starting.add(key)
            if not old or not np.array_equal(old.starts, node.starts):
                self._stale.add(key[0])
        elif key in self._starting:
            self._starting.remove(key)
            self._stale.add(key[0])

    def due(self, next_level: int) -> int | None:
        """A level to trace before bricks of `next_level` are looked at."""
        return max(
            (
                n
                for n in self._stale
                if n > next_level or (n == next_level and n not in self._owners)
            ),
            default=None,
        )

    def trace(self, level: int, seeds: BrickSeeds, interrupted: Callable[[], bool]) -> set[Key]:
        """Follow this level's strands anew. Returns the bricks whose seeds that may change."""
        owners: Owners = defaultdict(dict)
        starts: dict[Piece, set[int]] = defaultdict(set)
        labelled: set[Piece] = set()
        for key in (key for key in self._starting if key[0] == level):
            for number, label, whole in self._tree.nodes[key].starts.tolist():
                starts[key, number].add(label)
                if whole:
                    labelled.add((key, number))
        unexplored = set(starts)
        while unexplored:
            network = self._network(unexplored.pop(), interrupted)
            if network is None:
                return set()
            unexplored.difference_update(network)
            claims = {
                piece: starts.get(piece, set()) | self._seeded(piece, seeds) for piece in network
            }
            for (key, number), label in _spread(network, claims).items():
                if (key, number) not in labelled:
                    owners[key][number] = label
        before = self._owners.get(level)
        if before is None:  # as it was when the project was saved
            before = {
                k: {} for k, node in self._tree.nodes.items() if k[0] == level and node.followed
            }
        self._owners[level] = dict(owners)
        self._stale.discard(level)
        changed = (key for key in {*owners, *before} if owners.get(key) != before.get(key))
        return {neighbour for key in changed for neighbour in self._around(key)}

    def seeds_on(self, key: Key) -> Raster:
        """The followed strands in a brick's expanded box."""
        owners = self._owners.get(key[0])
        if not owners:
            return NO_SEEDS
        box, factors = self._grid.expanded(key), self._grid.levels[key[0]].factors
        voxels, labels = [], []
        for neighbour in self._around(key):
            for number, label in owners.get(neighbour, {}).items():
                piece = self._strands.pieces(neighbour).voxels(number)
                voxels.append(piece[(box & self._grid.core(neighbour)).holds(piece)])
                labels.append(np.full(len(voxels[-1]), label))
        if not voxels:
            return NO_SEEDS
        return Raster.of(np.vstack(voxels) * factors, np.concatenate(labels), box, factors)

    def _seeded(self, piece: Piece, seeds: BrickSeeds) -> set[int]:
        key, number = piece
        raster = seeds.rasterise(self._grid.with_rim(key), self._grid.levels[key[0]])
        if not raster:
            return set()
        return set(raster.labels[self._strands.pieces(key).at(raster.places) == number].tolist())

    def _network(self, first: Piece, interrupted: Callable[[], bool]) -> Network | None:
        """All that hangs together with a piece. Empty if that is short, None if interrupted."""
        if first not in self._networks:
            network: Network = {}
            corners, waiting = [], {first}
            while waiting:
                if interrupted():
                    return None
                key, number = piece = waiting.pop()
                voxels = self._strands.pieces(key).voxels(number)
                corners += [voxels.min(axis=0), voxels.max(axis=0)]
                network[piece] = self._neighbours(key, voxels)
                waiting.update(other for other in network[piece] if other not in network)
            long = length(np.array(corners)) >= SHORTEST
            self._networks |= dict.fromkeys(network, network if long else {})
        return self._networks[first]

    def _neighbours(self, key: Key, voxels: np.ndarray) -> set[Piece]:
        """The other bricks' pieces that these voxels go on in."""
        found = set()
        rim = voxels[~self._grid.core(key).holds(voxels)]
        for neighbour in self._around(key) if len(rim) else ():
            if len(there := rim[self._grid.core(neighbour).holds(rim)]):
                numbers = self._strands.pieces(neighbour).at_voxels(there).tolist()
                found |= {(neighbour, number) for number in numbers}
        return found

    def _around(self, key: Key) -> list[Key]:
        return list(self._grid.covering(key[0], self._grid.with_rim(key)))


def _spread(network: Network, claims: dict[Piece, set[int]]) -> dict[Piece, int]:
    """Each piece goes to the nearest claim. Where labels meet, the walker decides."""
    front = {piece: labels for piece, labels in claims.items() if labels}
    reached: dict[Piece, set[int]] = {}
    while front:
        reached |= front
        ahead: dict[Piece, set[int]] = defaultdict(set)
        for piece, labels in front.items():
            for neighbour in network[piece] if len(labels) == 1 else ():
                if neighbour not in reached:
                    ahead[neighbour] |= labels
        front = ahead
    return {piece: min(labels) for piece, labels in reached.items() if len(labels) == 1}
