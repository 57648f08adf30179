"""A folder of summaries: its names, its lock, how files come to show in it, and choosing from it.

Nothing here imports Beam for a local folder.
"""
