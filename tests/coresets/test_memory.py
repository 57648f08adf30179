import re

import pytest

from corestream.coresets import Clustering, CorestreamError
from corestream.coresets.memory import checked_memory


@pytest.mark.parametrize(
    ("text", "count"), [("4GB", 4e9), ("1.5 GiB", 1.5 * 2**30), ("800m", 8e8), (123, 123)]
)
def test_amounts(text, count):
    assert checked_memory(text) == count


@pytest.mark.parametrize("text", ["", "lots", "-1GB", "0", 0, True, "4 parsecs", float("nan")])
def test_what_is_no_amount_is_refused(text):
    with pytest.raises(CorestreamError, match="such as 4GB"):
        checked_memory(text)


def test_only_a_default_size_gives_way_to_the_default_budget():
    assert Clustering(1000).size_for(768) == 200_000
    assert 250_000 < Clustering(10_000).size_for(768) < 400_000
    assert Clustering(10_000, memory="40GB").size_for(768) == 2_000_000
    Clustering(10_000, size=2_000_000).check_width(768)


@pytest.mark.parametrize("given", [{"k": 100, "size": 10**6}, {"k": 60_000}])
def test_what_a_refusal_names_does_fit(given):
    with pytest.raises(CorestreamError, match="cannot be made in 1GB") as refusal:
        Clustering(**given, memory="1GB").check_width(768)
    message = str(refusal.value)
    Clustering(**given, memory=re.search(r"memory of (\S+)", message)[1]).check_width(768)
    name, most = re.search(r"a (size|k) of at most (\d+)", message).groups()
    Clustering(**given | {name: int(most)}, memory="1GB").check_width(768)


def test_a_budget_that_leaves_a_point_or_two_for_each_center_is_refused():
    with pytest.raises(CorestreamError, match="a k of at most 220"):
        Clustering(641, memory="410MB").check_width(256)
