"""Builds an IVF index of the posts on the centers in centers.npy, and searches it."""

import faiss
import numpy as np
import pyarrow.parquet as pq

centers = np.load("centers.npy")
vectors = np.stack(pq.read_table("posts")["embedding"].to_numpy())

quantizer = faiss.IndexFlatL2(centers.shape[1])
quantizer.add(centers)
index = faiss.IndexIVFFlat(quantizer, centers.shape[1], len(centers))  # so it needs no training
index.add(vectors)
index.nprobe = 4
_, neighbours = index.search(vectors[:1], 3)
print("the rows nearest to row 0:", neighbours[0])
