"""The filter and the tree as stored state, and how they are made small enough to store."""

import copy
import zlib
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..clustering.grids import Grids
from ..clustering.problem import Clustering
from ..embedding.problem import Embedding
from ..embedding.projections import Projections
from ..format.encoding import Encoded, decode, rounded
from ..points import Points
from ..problem import Anchor, Problem
from .buffer import PointBuffer
from .filter import CrudeFilter, _State
from .sizes import tree_sizes
from .state import from_bytes, size_of, storable, to_bytes
from .tree import CoresetTree, Tier

__all__ = ["compacted", "from_bytes", "pickled", "size_of", "storable", "to_bytes", "unpickled"]


def compacted(tree: CoresetTree, most_bytes: int, one_tier: bool = True) -> CoresetTree:
    """The tree if it is this small; else a copy whose buffer has become a rounded tier.

    With `one_tier`, a copy that is still too large has its tiers reduced to one.
    """
    if size_of(tree) <= most_bytes:
        return tree
    small = copy.copy(tree)
    small.tiers, small.buffer = dict(tree.tiers), PointBuffer()
    if len(tree.buffer):
        small._carry(PointBuffer(tree.buffer.points), 0)
    if one_tier and len(small.tiers) > 1 and size_of(small) > most_bytes:
        top = max(small.tiers)
        small._carry(PointBuffer(), top, *(small.tiers.pop(h) for h in sorted(small.tiers)[:-1]))
    return small


@dataclass(frozen=True)
class RoundedFilter:
    """Is stored as a filter with its own sample rounded, and read back as a `CrudeFilter`."""

    crude: CrudeFilter


def pickled(parts: dict[str, Any]) -> bytes:
    """What `__getstate__` gives, so that a pickle names no private class."""
    return zlib.compress(to_bytes(parts), 1)


def unpickled(data: bytes) -> dict[str, Any]:
    return from_bytes(zlib.decompress(data))


def _tree_parts(tree: CoresetTree) -> dict[str, Any]:
    names = "problem", "seed", "tally", "tiers", "anchor", "width"
    return {name: getattr(tree, name) for name in names} | {"buffer": tree.buffer.points}


def _tree(problem: Problem, seed: int, buffer: Points, **parts: Any) -> CoresetTree:
    tree = CoresetTree(problem, seed)
    vars(tree).update(parts, buffer=PointBuffer(buffer))
    return tree


def _filter_parts(crude: CrudeFilter) -> dict[str, Any]:
    seed, shard = crude._entropy
    return {"problem": crude.problem, "seed": seed, "shard": shard, **vars(crude._state)}


def _rounded_parts(one: RoundedFilter) -> dict[str, Any]:
    problem, parts = cast(Problem, one.crude.problem), _filter_parts(one.crude)
    own = Points.concatenate(parts.pop("own_sample"))
    policy = problem.tree_policy(tree_sizes(problem, parts["width"]))
    own, anchor = policy.anchored(own, None, [0])
    return parts | {"own": rounded(problem, own, anchor.rows), "anchor": anchor.rows}


def _unrounded(problem: Problem, own: Encoded, anchor: np.ndarray, **parts: Any) -> CrudeFilter:
    return _filter(problem, own_sample=(decode(problem, own, anchor),), **parts)


def _filter(problem: Problem, seed: int, shard: int, **parts: Any) -> CrudeFilter:
    crude = CrudeFilter(problem, seed, shard)
    crude._state = _State(**parts)
    return crude


storable("clustering", Clustering)
storable("embedding", Embedding)
storable("grids", Grids)
storable("projections", Projections)
storable("anchor", Anchor)
storable("level", Tier, stored_names={"segments": "shards"})
storable("tree", CoresetTree, _tree_parts, _tree, {"tiers": "levels"})
storable("filter", CrudeFilter, _filter_parts, _filter, {"own_sample": "kept"})
storable("rounded filter", RoundedFilter, _rounded_parts, _unrounded)
