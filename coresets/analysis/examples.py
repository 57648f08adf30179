"""What is in each cluster: its typical rows, its distinctive words, and the outliers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..clustering.typical import typical_ranks
from ..kept import SHOWN, Record, examples, first_records, records
from ..rows import dense
from .assign import Clusters

# A word has two or more letters and does not follow a letter or digit. It may go on after an
# apostrophe or a hyphen.
WORD = re.compile(r"(?<![^\W_])[^\W\d_]{2,}(?:['’-][^\W\d_]+)*")
WORDS_SHOWN, WORDS_IN_NAME = 6, 3  # few enough to fit in a line of a table
# The clusters' words come from at most so many texts, over which Python takes a second. With very
# many clusters the limit is higher, so that the average cluster still has some texts.
TEXTS_READ = 30_000
TEXTS_PER_CLUSTER = 50
# So many rows are enough to tell which kept columns hold prose.
ROWS_TO_FIND_PROSE = 500
# Columns are taken for the items of a vector if there are more than `MOST_NAMED_COLUMNS`, and on
# average at least `COLUMNS_PER_STEM` of them have names that differ only in their digits.
MOST_NAMED_COLUMNS = 16
COLUMNS_PER_STEM = 8
# A column may appear in a cluster's name if the center is this many standard deviations from the
# mean. A deviation above the upper limit comes from dividing by a spread of zero.
LEAST_DEVIATION, MOST_DEVIATION = 0.5, 1e100
# A word is distinctive if its share of a cluster's rows is this many times its share of all rows.
LEAST_RATIO = 1.5
# A word that more than this share of the rows have is a common one, in any language. It must stand
# out twice as much to be shown.
COMMON = 0.04
LEAST_RATIO_IF_COMMON = 2 * LEAST_RATIO


class Outlier(NamedTuple):
    label: int
    score: float
    kept: Record


class Examples:
    """Describes a summary's clusters by the values that were kept with its points."""

    def __init__(self, clusters: Clusters) -> None:
        self.clusters, self.kept = clusters, clusters.points.kept

    def typical(self, most: int = SHOWN) -> list[list[Record]]:
        """For each cluster, rows near its center and far from its borders."""
        clusters = self.clusters
        if self.kept is None:
            return [[] for _ in range(len(clusters))]
        labels = clusters.members
        ranks = typical_ranks(clusters.points, clusters.centers, labels, clusters.distances)
        return examples(self.kept, labels, ranks, len(clusters), most)

    def words(self) -> list[list[str]]:
        """For each cluster, the words by which its kept texts differ from the others'."""
        if self.kept is None:
            return [[] for _ in range(len(self.clusters))]
        step = len(self.kept) // max(TEXTS_READ, TEXTS_PER_CLUSTER * len(self.clusters)) + 1
        vocabulary = Vocabulary(first_records(self.kept[::step]))
        return vocabulary.by_cluster(self.clusters.members[::step], len(self.clusters))

    def names(self, all_words: list[list[str]]) -> list[str]:
        """A name for each cluster, given the result of `words`.

        The name is the cluster's first few words. A cluster without words is named by the columns
        in which it stands out, or failing that by its label.
        """
        clusters = self.clusters
        by_columns = (
            [""] * len(clusters) if is_anonymous(clusters.columns) else _standing_out(clusters)
        )
        return [
            ", ".join(words[:WORDS_IN_NAME]) or columns or f"cluster {label}"
            for words, columns, label in zip(all_words, by_columns, clusters.labels, strict=True)
        ]

    def outliers(self, most: int = 10) -> list[Outlier]:
        """The rows of the highest outlier score, as `assign` gives it."""
        if self.kept is None:
            return []
        labels = self.clusters.members
        scores = self.clusters.sensitivity(labels, self.clusters.distances)
        named = np.flatnonzero(self.kept != "")
        return [
            Outlier(
                int(self.clusters.labels[labels[point]]),
                float(scores[point]),
                records(self.kept[point])[0],
            )
            for point in named[np.argsort(-scores[named], kind="stable")[:most]]
        ]


def is_anonymous(columns: Sequence[str]) -> bool:
    """Whether the columns are many and only numbered, as those of a vector are."""
    stems = {re.sub(r"\d+", "#", name) for name in columns}
    return len(columns) > MOST_NAMED_COLUMNS and len(stems) <= len(columns) / COLUMNS_PER_STEM


def _standing_out(clusters: Clusters) -> list[str]:
    """For each cluster, a text such as "high distance, low dep_delay"."""
    rows = dense(clusters.points.rows)
    shares = clusters.points.weights / clusters.points.weights.sum()
    mean = shares @ rows
    with np.errstate(all="ignore"):
        deviations = np.nan_to_num((clusters.centers - mean) / np.sqrt(shares @ (rows - mean) ** 2))
    texts = []
    for own in deviations:
        phrases = []
        for column in np.argsort(-np.abs(own))[:WORDS_IN_NAME]:
            if LEAST_DEVIATION <= abs(own[column]) < MOST_DEVIATION:
                side = "high" if own[column] > 0 else "low"
                phrases.append(f"{side} {clusters.columns[column]}")
        texts.append(", ".join(phrases))
    return texts


def text_columns(kept: list[Record]) -> list[str]:
    """The kept columns that hold prose, and not ids or codes: most values have several words."""
    some = [record for record in kept[:: len(kept) // ROWS_TO_FIND_PROSE + 1] if record]
    filled = Counter(name for record in some for name, value in record.items() if value)
    wordy = Counter(
        name
        for record in some
        for name, value in record.items()
        if isinstance(value, str) and sum(bool(WORD.search(part)) for part in value.split()) > 1
    )
    return [name for name in wordy if 2 * wordy[name] >= filled[name]]


class Vocabulary:
    """Counts the words in the kept texts of many rows, to find those that set some rows apart."""

    def __init__(self, kept: list[Record]) -> None:
        self.columns = text_columns(kept)
        self.words = [self.words_of(record) for record in kept] if self.columns else []
        self.counts = Counter(word for words in self.words for word in words)
        self.total = sum(map(bool, self.words))

    def words_of(self, record: Record) -> set[str]:
        text = " ".join(str(record.get(name) or "") for name in self.columns)
        return set(WORD.findall(text.lower()))

    def by_cluster(self, labels: np.ndarray, count: int) -> list[list[str]]:
        """The distinctive words of each of `count` clusters, given the cluster of every row."""
        members: list[list[set[str]]] = [[] for _ in range(count)]
        for label, words in zip(labels.tolist(), self.words, strict=False):
            members[label].append(words)
        return list(map(self.distinctive, members))

    def distinctive(self, rows: list[set[str]]) -> list[str]:
        """The words that are most typical of some rows, each of which is given as its set of words.

        A word scores share · log(share / usual), for its share of these rows and its usual share of
        all rows. That is its term in the Kullback–Leibler divergence between the two.
        """
        counts, size = Counter(word for words in rows for word in words), sum(map(bool, rows))
        scores = {}
        for word, count in counts.items():
            if count >= min(2, size):
                share, usual = count / size, max(self.counts[word], 1) / max(self.total, 1)
                least_ratio = LEAST_RATIO_IF_COMMON if usual > COMMON else LEAST_RATIO
                if share > usual * least_ratio:
                    scores[word] = share * np.log(share / usual)
        return sorted(scores, key=lambda word: (-scores[word], word))[:WORDS_SHOWN]
