"""From a data frame to topics by week. Each paragraph can be a cell of a notebook."""

import pandas as pd

import corestream

posts = pd.read_parquet("posts")
problem = corestream.Clustering(k=6, size=1500, metric="cosine")
weeks = corestream.summarize(
    posts, problem, time_column="created", window="1w", timezone="UTC", keep=["id", "text"]
)
print(weeks.windows().to_pandas())
print(weeks.rejects().num_rows, "rows were rejected")

# The summaries answer for any range of weeks, so the frame is no longer needed.
weeks.save("notebook-weeks", overwrite=True)
early = corestream.open("notebook-weeks").select(end="2024-04-15")
print(early.centers().select(["label", "share", "words"]).to_pandas())
print(early.verify(posts).to_pandas())

# A model that is made from the early weeks finds what is new in the later ones.
early.track("notebook.model")
print(weeks.track("notebook.model").select(["label", "name", "change", "share"]).to_pandas())
posts["topic"] = weeks.assign(posts, model="notebook.model")["name"].to_pandas()
print(posts.topic.value_counts())
weeks.report("notebook.html", model="notebook.model")
