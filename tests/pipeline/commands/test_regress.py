"""`regress`, with and without the rows, and `predict`."""

import numpy as np
import pandas as pd
import pytest

from corestream.coresets import Embedding
from corestream.coresets.embedding.fitting import Loss
from corestream.pipeline.terminal.fit import with_error


@pytest.fixture
def plane(store):
    """y = 2a − 3b + 5, plus noise that is uniform between −1 and 1, over two days."""
    rng = np.random.default_rng(0)
    for day in (0, 1):
        features = rng.standard_normal((5000, 2)) + np.array([1, 0])
        target = features @ [2, -3] + 5 + rng.uniform(-1, 1, 5000)
        rows = np.column_stack([features, target])
        store(f"fit/{day}.avro", rows, Embedding(1, "y"), "aby", day=day)


def test_coefficients_by_name(cli, plane):
    assert cli("regress fit --json").json == {
        "coefficients": pytest.approx({"a": 2, "b": -3}, abs=0.1),
        "intercept": pytest.approx(5, abs=0.1),
        "errors": pytest.approx(dict.fromkeys(["a", "b", "(intercept)"], 0.02), abs=0.019),
    }
    names = [line.split()[0] for line in cli("regress fit").out.splitlines()]
    assert names == ["column", "a", "b", "(intercept)"]


def test_quantile_subset_and_no_intercept(cli, plane):
    assert cli("regress fit --quantile 0.9 --json").json["intercept"] == pytest.approx(5.8, abs=0.1)
    subset = cli("regress fit --columns b --json").json
    assert list(subset["coefficients"]) == ["b"]
    assert subset["intercept"] == pytest.approx(7, abs=0.3)
    through_origin = cli("regress fit --no-intercept --json").json
    assert through_origin["intercept"] == 0 and through_origin["coefficients"]["a"] > 4


def test_collinear_features_are_named(cli, store):
    a, b = np.random.default_rng(0).standard_normal((2, 100))
    rows = np.column_stack([a, b, a, 4 * a + b])
    store("s.avro", rows, Embedding(2, "y"), ["left", "free", "twin", "y"])
    fit = cli("regress s.avro --json")
    assert fit.json["coefficients"] == pytest.approx({"left": 2, "free": 1, "twin": 2}, abs=1e-3)
    assert "left, twin" in fit.err and "free" not in fit.err


def test_mistakes(cli, plane, days):
    assert cli("regress days").refused("clustering")
    assert cli("regress fit --columns c").refused("c")
    assert cli("regress fit --quantile 1.5").refused("quantile")
    assert cli("regress fit --quantile 0.1,half").refused("0.1,half")
    assert cli("regress fit --by-key").refused("--key-column")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.234567, 0.0123, "1.235 ± 0.012"),
        (-123456.7, 996, "-123500 ± 1000"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (1.234567e-9, 2.5e-12, "1.2346e-09 ± 0.0025e-09"),
        (2, 1e-15, "2 ± 1e-15"),
        (1.23456789, 0, "1.234568"),
    ],
)
def test_a_value_has_the_digits_that_its_error_warrants(value, error, text):
    assert with_error(value, error) == text


def test_several_quantiles_by_list_or_by_repeating_the_flag(cli, plane):
    fits = cli("regress fit --quantile 0.1,0.5 --quantile 0.9 --json").json
    assert [fit["quantile"] for fit in fits] == [0.1, 0.5, 0.9]
    assert [fit["intercept"] for fit in fits] == pytest.approx([4.2, 5, 5.8], abs=0.05)
    table = cli("regress fit --quantile 0.1,0.9999")
    assert table.out.count("±") == 6 and "too thin for the quantile 0.9999" in table.err


@pytest.fixture
def table(tmp_path):
    """The file rows.csv, whose key `site` sets the slope of a."""
    rng = np.random.default_rng(0)
    a, b, site, w = *rng.standard_normal((2, 6000)), rng.integers(2, size=6000), rng.random(6000)
    y = (1 + site) * a - b + rng.exponential(size=6000)
    frame = pd.DataFrame({"a": a, "b": b, "y": y, "site": np.array(["n", "s"])[site], "w": w})
    frame.to_csv(tmp_path / "rows.csv", index=False)
    return frame


@pytest.fixture
def sites(store, table):
    for site, part in table.groupby("site"):
        store(f"sites/{site}.avro", part[["a", "b", "y"]], Embedding(1, "y"), "aby", key=site)


def exact(frame, loss, weights=None):
    design = np.column_stack([frame[["a", "b"]], np.ones(len(frame))])
    weights = np.ones(len(frame)) if weights is None else weights
    return pytest.approx(loss.best_fit(design, frame.y.to_numpy(), weights), abs=1e-5)


def terms(fit):
    return [*fit["coefficients"].values(), fit["intercept"]]


@pytest.mark.parametrize(("p", "quantile"), [(1, None), (1, 0.999), (2, None)])
def test_refining_gives_the_fit_on_all_weighted_rows(cli, store, table, p, quantile):
    weights = table.w.to_numpy()
    store("s.avro", table[["a", "b", "y"]], Embedding(p, "y", 200), "aby", weights)
    flag = f"--quantile {quantile}" if quantile else ""
    done = cli(f"regress s.avro --refine rows.csv --weight-column w --json {flag}")
    assert terms(done.json) == exact(table, Loss(p, quantile or 0.5), weights)
    assert not any(done.json["errors"].values())
    assert "after 1 pass" in done.err and "thin" not in done.err


def test_refining_refuses_other_rows(cli, store, table, sites):
    table[1:].to_csv("fewer.csv")
    assert cli("regress sites --key n --refine fewer.csv").refused("own rows", "5,999")
    store("s.avro", table[["a", "b", "y"]], Embedding(1, "y"), "aby")
    table.assign(y=table.y[::-1].to_numpy()).to_csv("other.csv")
    assert cli("regress s.avro --refine other.csv").refused("own rows", "as many")
    assert cli("regress s.avro --refine rows.csv --weight-column w").refused("weigh")
    store("cubes.avro", table[["a", "b", "y"]], Embedding(3, "y"), "aby")
    assert cli("regress cubes.avro --refine rows.csv").refused("p = 1 or p = 2")


def test_keys_are_fitted_apart_on_request_and_pooled_aloud(cli, table, sites):
    assert "pooling the rows of 2 keys" in cli("regress sites").err
    assert "pooling" not in cli("regress sites --key n").err
    slopes = {f["key"]: f["coefficients"]["a"] for f in cli("regress sites --by-key --json").json}
    assert slopes == pytest.approx({"n": 1, "s": 2}, abs=0.1)
    for fit in cli("regress sites --by-key --key-column site --refine rows.csv --json").json:
        assert terms(fit) == exact(table[table.site == fit["key"]], Loss(1))


def test_predictions_keep_the_rows_order_and_need_no_target(cli, plane):
    pd.DataFrame({"b": [0, 1, 1], "id": list("xyz"), "a": [1, None, 0]}).to_csv("new.csv")
    assert cli("predict fit new.csv -o p.csv --quantile 0.1,0.9 --carry id").status == 0
    found = pd.read_csv("p.csv")
    assert list(found) == ["prediction_0.1", "prediction_0.9", "rejected", "id"]
    np.testing.assert_allclose(found.iloc[:, :2], [[6.2, 7.8], [np.nan] * 2, [1.2, 2.8]], atol=0.05)
    assert (list(found.id), found.rejected[1]) == (list("xyz"), "missing value")
    assert cli("predict fit new.csv -o new.csv").refused("also an input")

    pd.DataFrame({"b": [1.0], "c": [2.0]}).to_csv("narrow.csv", index=False)
    assert cli("predict fit narrow.csv -o p.csv").refused("lacks a")
    assert cli("predict fit narrow.csv -o p.parquet --columns b").status == 0
    assert pd.read_parquet("p.parquet").prediction[0] == pytest.approx(4, abs=0.3)


def test_each_row_is_predicted_by_its_keys_fit(cli, sites):
    pd.DataFrame({"a": 10, "b": 0, "site": ["s", "w", "n"]}).to_csv("new.csv")
    assert cli("predict sites new.csv -o p.csv --by-key --key-column site").status == 0
    found = pd.read_csv("p.csv")
    np.testing.assert_allclose(found.prediction, [20.7, np.nan, 10.7], atol=0.7)
    assert found.rejected[1] == "unknown key"


def test_levels_and_kept_rows_from_the_job_to_predictions(cli, table):
    table = table.assign(y=table.b + 5 * (table.site == "s") + table.w / 100, id=table.index)
    table.loc[5999, ["site", "y"]] = "late", table.b[5999] - 7
    table.to_csv("rows.csv", index=False)
    job = "embed rows.csv -p 1 --target y --columns b --categorical site --keep id --size 300 -o s"
    assert cli(job).status == 0
    expected = pytest.approx({"site=late": 0, "site=n": 7, "site=s": 12, "b": 1}, abs=0.01)
    fit = cli("regress s --json").json
    assert fit["coefficients"] == expected and str(fit["examples"][0]["id"]) == "5999"
    assert "5999" in cli("regress s").out
    assert cli("regress s --refine rows.csv --json").json["coefficients"] == expected
    assert cli("verify s rows.csv --epsilon 0.1").status == 0
    assert cli("report s -o r.html").status == 0

    pd.DataFrame({"b": 1, "site": ["s", "never"]}).to_csv("new.csv")
    assert cli("predict s new.csv -o p.csv").status == 0
    found = pd.read_csv("p.csv")
    assert (found.prediction[0], found.rejected[1]) == (pytest.approx(6, abs=0.01), "unknown level")


def test_the_rows_are_read_with_the_times_and_keys_that_the_job_had(cli, table):
    table = table.assign(t=np.where(table.index % 3, "2024-01-01", "2024-01-02"))
    table.to_csv("rows.csv", index=False)
    roles = "--time-column t --window 1d --key-column site"
    assert cli(f"embed rows.csv -p 1 --target y --columns a,b {roles} -o s").status == 0
    for fit in cli("regress s --by-key --from 2024-01-02 --refine rows.csv --json").json:
        own = table[(table.site == fit["key"]) & (table.t == "2024-01-02")]
        assert terms(fit) == exact(own, Loss(1))
    assert "predicted 6,000 rows" in cli("predict s rows.csv --by-key -o p.csv").err
