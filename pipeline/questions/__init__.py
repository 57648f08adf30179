"""One implementation of each question that can be put to summaries.

The Python API gives the answers as tables, the commands print them, and the report draws them.
"""
