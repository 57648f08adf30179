"""Coresets for regression, which the paper calls L_p subspace embeddings.

Nothing here depends on clustering or on the file format.
"""
