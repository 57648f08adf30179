"""Draws the same number of rows from each cluster in labels.parquet."""

import pandas as pd

EACH = 20

labelled = pd.read_parquet("labels.parquet").dropna(subset="label")  # rejected rows have none
sample = labelled.sample(frac=1, random_state=0).groupby("label").head(EACH)
# A mean over the sample needs these weights to stand for all the rows.
sizes, drawn = (rows.label.value_counts() for rows in (labelled, sample))
sample.assign(weight=sample.label.map(sizes / drawn)).to_csv("sample.csv", index=False)
print(drawn)
