"""What users call: the `corestream` command and the Python API.

`cli.py` picks one of `commands`, and `api` is the Python API. Both answer questions about
summaries with the code in `questions` and `report`. `job` runs the commands that make summaries,
and `terminal` prints.
"""
