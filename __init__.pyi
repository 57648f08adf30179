from .coresets import Clustering as Clustering
from .coresets import CorestreamError as CorestreamError
from .coresets import Embedding as Embedding
from .coresets import Summary as Summary
from .pipeline.api.summaries import Summaries as Summaries
from .pipeline.api.summaries import open as open
from .pipeline.api.summarizing import summarize as summarize
