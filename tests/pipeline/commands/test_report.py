import base64
import re
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pytest

from corestream.coresets import Clustering, Embedding
from corestream.coresets.analysis.assign import Clusters
from corestream.coresets.sample import Tally
from corestream.pipeline.report.maps import lay_out

NAMES = ["<img src=//127.0.0.1:1/x>", r"$\frac{$ 日本"]
KEY = "</p><script>document.title='run'</script>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PHONE = {"width": 390, "height": 800}
IS_CUT_OFF = """() => [document.documentElement, ...document.querySelectorAll('section, .scroll')]
    .some(box => box.scrollWidth > box.clientWidth + 1)"""


def sections(page):
    return re.findall(r'<section id="(\w+)"', page)


def figures(page):
    return [base64.b64decode(code).decode() for code in re.findall(r'base64,([^"]+)', page)]


@pytest.fixture
def page(cli, store, blobs):
    for day, counts in enumerate([(600, 400), (600, 400), (500, 400, 100)]):
        tally = Tally(1000, 1000.0, {"missing value": 7, "wrong length": 1})
        store(f"in/{day}.avro", blobs(*counts), columns=NAMES, day=day, key=KEY, tally=tally)
    assert cli("report in -o r.html").status == 0
    return Path("r.html").read_text("utf-8")


def test_a_clustering_report_is_whole_and_keeps_names_as_text(page):
    assert sections(page) == ["map", "cost", "clusters", "sizes", "profiles", "drift", "rejects"]
    assert "3 clusters in 3,000 rows" in page and "appeared" in page
    assert re.search(r"missing value</td>\s*<td.*?>21</td>", page)
    assert all(text in unescape(page) for text in (*NAMES, KEY))
    assert NAMES[0] not in page and KEY not in page
    assert all(name in unescape(figures(page)[0]) for name in NAMES)
    assert all(
        link.startswith(("data:", "#"))
        for link in re.findall(r'(?:src|srcset|href)="([^"]*)', page)
    )
    assert not re.search(r"https?:|url\(|@import", page)


@pytest.fixture
def browse():
    """Opens r.html in Chromium. Afterwards, checks that it fetched nothing and raised no error."""
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)

        def opened(**options):
            tab = browser.new_page(**options)
            tab.on("pageerror", faults.append)
            tab.on("request", lambda one: one.url.startswith("http") and faults.append(one.url))
            tab.goto(Path("r.html").resolve().as_uri())
            return tab

        yield opened
        browser.close()
    assert not faults


def titles(tab):
    return [
        title.split()[1].strip(",") for title in tab.locator(".card:visible h3").all_inner_texts()
    ]


def is_on_screen(tab, locator):
    bar, box = tab.locator("#bar-of-controls").bounding_box(), locator.bounding_box()
    return bar["y"] + bar["height"] <= box["y"] < tab.viewport_size["height"]


def click_center(tab, label):
    tab.locator("#marks").scroll_into_view_if_needed()
    place = tab.evaluate("label => onMap(centers[label])", label)
    box = tab.locator("#marks").bounding_box()
    tab.locator("#marks").click(
        position={"x": place[0] * box["width"], "y": place[1] * box["height"]}
    )


@pytest.mark.parametrize("viewport", [None, PHONE])
def test_in_a_browser_all_is_drawn_and_nothing_is_cut_off(page, browse, viewport):
    tab = browse(viewport=viewport)
    assert KEY in tab.inner_text("body") and not tab.evaluate(IS_CUT_OFF)
    scales = tab.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")
    assert len(scales) == 4 and min(scales) > 0.9  # so that 9 pt text is at least 10 px


def test_the_page_follows_dark_mode(page, browse):
    colors = [
        browse(color_scheme=scheme).evaluate("getComputedStyle(document.body).backgroundColor")
        for scheme in ("light", "dark")
    ]
    light, dark = (int(re.findall(r"\d+", color)[0]) for color in colors)
    assert dark < 50 < 200 < light and all("color-scheme: dark" in svg for svg in figures(page))


def test_a_wide_table_is_not_cut_off(cli, store, browse):
    names = [f"a_rather_long_name_for_the_measure_{letter}" for letter in "abcdefghijklmnop"]
    store("s.avro", np.random.default_rng(0).normal(0, 1e7, (99, 16)), columns=names)
    cli("report s.avro -o r.html")
    tab = browse()
    assert all(name in tab.inner_text("#profiles") for name in names)
    assert not tab.evaluate(IS_CUT_OFF) and not browse(viewport=PHONE).evaluate(IS_CUT_OFF)


def test_search_finds_the_starts_of_words_and_ranks_and_marks_them(cli, store, blobs, browse):
    rows = blobs(300, 200, 100)
    texts = ["true friendship lasts", "a Ship sails", "one road bends"]
    kept = [texts[(x > 20) + 2 * (y > 20)] for x, y in rows]
    kept[int(np.argmax(rows[:, 1]))] = "ships on a road"
    store("s.avro", rows, Clustering(3, size=600), keep={"text": kept})
    cli("report s.avro -o r.html")
    tab = browse()
    tab.fill("#search", "SHIP")
    found = tab.locator(".card:visible .match").all_inner_texts()
    assert [text.split(": ")[1] for text in found] == ["a Ship sails", "ships on a road"]
    assert set(tab.locator("mark:visible").all_inner_texts()) == {"Ship", "ships"}
    assert "a sample of" in tab.inner_text("#clusters")
    tab.fill("#search", "zebra")
    assert titles(tab) == [] and "0 of 3" in tab.inner_text("#shown")


@pytest.mark.parametrize("width", [390, 700])
def test_the_map_the_cards_and_back_agree(cli, topics, browse, width):
    assert cli("report topics -o r.html").status == 0
    tab = browse(viewport={"width": width, "height": 400})
    assert tab.title().startswith("4 clusters") and "the comets </script><img" in tab.inner_text(
        "#new"
    )
    for _ in range(2):
        click_center(tab, 2)
        assert is_on_screen(tab, tab.locator("#cluster-2"))
    tab.locator(".card").last.scroll_into_view_if_needed()
    tab.select_option("#order", "share 1")
    shares = tab.locator(".card").evaluate_all("cards => cards.map(card => +card.dataset.share)")
    assert shares == sorted(shares) and is_on_screen(tab, tab.locator(".card").first)

    tab.fill("#search", "#1")
    click_center(tab, 3)
    assert len(titles(tab)) == 4
    tab.go_back()
    assert (tab.input_value("#search"), len(titles(tab))) == ("#1", 1)
    tab.click("#cluster-1 .locate")
    assert abs(tab.locator("#map").bounding_box()["y"]) < 2 and tab.evaluate("chosenLabel") == 1


def test_a_cards_share_is_the_weighted_mean_of_its_counts_by_date(cli, days):
    cli("report days -o r.html")
    for card in re.findall(r'<article class="card".*?</article>', Path("r.html").read_text(), re.S):
        counts = re.findall(r"<td>1970-01-0\d</td><td>([\d,]+)</td>", card)
        share = float(re.search('data-share="(.*?)"', card)[1])
        assert len(counts) == 4
        assert sum(int(count.replace(",", "")) for count in counts) == round(10_000 * share)


def test_with_a_model_the_cards_have_its_names_in_its_groups(cli, days):
    Path("names.csv").write_text("label,name\n0,<b>bold</b>\n")
    cli("track days --model m --groups 2 --names names.csv")
    groups = cli("centers days --model m --json").json["groups"]
    assert cli("report days --model m -o r.html").status == 0
    page = Path("r.html").read_text("utf-8")
    shown = [groups[int(label)] for label in re.findall(r'id="cluster-(\d+)"', page)]
    assert shown == sorted(groups) and "&lt;b&gt;bold" in page and "<b>bold" not in page


def test_an_axis_grows_with_its_leading_column(store):
    rows = np.random.default_rng(0).standard_normal((300, 3)) * [1, 9, 3]
    summary = store("s.avro", rows, columns="abc")
    layout, _ = laid_out(summary)
    points = summary.points[layout.shown]
    assert [name.split()[2] for name in layout.names] == ["b", "c"]
    assert all(
        np.corrcoef(layout.points[:, axis], points[:, axis + 1])[0, 1] > 0.9 for axis in (0, 1)
    )


def laid_out(summary):
    clusters = Clusters(summary)
    return lay_out(summary, clusters), clusters


@pytest.mark.parametrize("columns", [["lat", "lon"], ["pickupLatitude", "pickup_lng", "fare"]])
def test_longitude_runs_across_and_latitude_up(store, columns):
    rows = np.random.default_rng(0).normal([60, 10, 5], 1, (50, 3))[:, : len(columns)]
    layout, _ = laid_out(store("s.avro", rows, columns=columns))
    assert layout.names == (columns[1], columns[0])
    assert np.allclose([*layout.points.mean(axis=0), layout.aspect], [10, 60, 2], atol=0.4)


@pytest.mark.parametrize("width", [12, 64])
def test_cosine_centers_lie_among_their_points(store, width):
    rows = np.random.default_rng(0).standard_normal((900, width))
    layout, clusters = laid_out(store("s.avro", rows, Clustering(3, metric="cosine"), None))
    for label, center in enumerate(layout.centers):
        own = layout.points[clusters.members[layout.shown] == label]
        assert (np.abs(center - own.mean(axis=0)) < own.std(axis=0) / 2).all()


def test_a_range_is_reported_alone(cli, days):
    done = cli("report days --from 1970-01-02T06:00 -k 2 -o r.html")
    assert done.err.count("1970-01-03 to 1970-01-05") == 1
    page = Path("r.html").read_text("utf-8")
    assert "2 clusters in 7,000 rows" in page and "0 of 1 windows" in page


def test_an_embedding_report_shows_coefficients_and_the_influential_row(cli, store):
    rng = np.random.default_rng(0)
    for day in range(3):
        rows = rng.standard_normal((300, 1)) * [1, 3] + rng.standard_normal((300, 2)) * [0, 0.01]
        rows[0] = [50, 150] if day == 1 else rows[0]
        store(f"in/{day}.avro", rows, Embedding(2, NAMES[0], exact=True), NAMES[::-1], day=day)
    assert cli("report in -o r.html").status == 0
    page = Path("r.html").read_text("utf-8")
    assert sections(page) == ["coefficients", "history", "influential", "rejects"]
    assert NAMES[0] not in page and NAMES[1] in unescape(figures(page)[0])
    assert '"coefficient">3</td>' in page
    assert re.search(
        r"×</strong></td><td.*?>1</td>\s*<td.*?>(\d+)</td>\s*<td.*?>(\d+)", page
    ).groups() == (
        "50",
        "150",
    )


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        (np.ones((1, 3)), Clustering(2)),
        (np.arange(9.0)[:, None], Clustering(2)),
        (np.random.default_rng(0).random((300, 40)) * 1e150, Clustering(45, size=90)),
        (np.zeros((3, 2)), Embedding(1)),
    ],
    ids=["one row", "one column", "wide, huge and many clusters", "zeros and no target"],
)
@pytest.mark.filterwarnings("error")
def test_odd_summaries(cli, store, rows, problem):
    store("s.avro", rows, problem, columns=None)
    assert cli("report s.avro -o r.html --title", "A & B").status == 0
    page = Path("r.html").read_text("utf-8")
    assert "<h1>A &amp; B</h1>" in page and ">nan" not in page
