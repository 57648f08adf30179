from .coresets import Clustering as Clustering
from .coresets import CorestreamError as CorestreamError
from .coresets import Embedding as Embedding
from .coresets import Summary as Summary
