"""Equal rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..kept import pooled
from ..points import Points
from ..rows import is_sparse
from ..threads import in_tiles
from .compiled import frozen, kernel

MIXERS = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def distinct(points: Points) -> Points:
    """Equal rows become one, with their total weight."""
    return pool_equal(points).reweighted(1)


def pool_equal(points: Points) -> Points:
    """The first of equal rows takes the others' weights, which become zero. No row is copied."""
    firsts = first_equal(points.rows)
    if (firsts == np.arange(len(points))).all():
        return points
    kept = None if points.kept is None else pooled(points.kept, firsts)
    return replace(points, weights=np.bincount(firsts, points.weights, len(points)), kept=kept)


def first_equal(rows: Any) -> np.ndarray:
    """For each row, the index of the first that equals it."""
    if is_sparse(rows):  # 128 bits of hash, summed over each row's columns and values
        bits = rows.data.astype(np.float64).view(np.uint64)
        terms = (bits ^ (bits >> np.uint64(31)))[:, None] * MIXERS
        terms += rows.indices.astype(np.uint64)[:, None] * MIXERS[::-1]
        terms = (terms ^ (terms >> np.uint64(29))) * MIXERS
        sums = np.cumsum(np.insert(terms ^ (terms >> np.uint64(32)), 0, 0, axis=0), axis=0)
        rows = np.diff(sums[rows.indptr], axis=0)
    words = frozen(rows).view(np.uint32)
    hashes = np.concatenate(in_tiles(lambda span: _hashes(words[span]), words))
    return _first_equal(words, hashes, np.full(2 * len(words), -1, np.int32))


@kernel
def _hashes(words: np.ndarray) -> np.ndarray:
    count, width = words.shape
    hashes = np.empty(count, np.uint32)
    for i in range(count):
        total = np.uint32(0)
        for j in range(width):
            word = np.uint32((words[i, j] ^ (words[i, j] >> 15)) * np.uint32(0x9E3779B1) + j)
            total = np.uint32(total + np.uint32((word ^ (word >> 13)) * (2 * j + 0x85EBCA6B)))
        hashes[i] = total
    return hashes


@kernel
def _first_equal(words: np.ndarray, hashes: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each row the index of the first equal one. `table` is an empty hash table, all -1."""
    count, width = words.shape
    size, firsts = np.uint64(len(table)), np.empty(count, np.int64)
    for i in range(count):
        slot = np.int64((np.uint64(hashes[i]) * size) >> np.uint64(32))
        while table[slot] >= 0:
            other, differences = table[slot], 0
            if hashes[other] == hashes[i]:
                for j in range(width):
                    differences += words[i, j] != words[other, j]
                if not differences:
                    break
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = i
        firsts[i] = table[slot]
    return firsts
