"""Keeps summaries in a folder: names the files, changes them safely, and chooses among them.

`folder` is where a command that writes begins, and `selection` where one that reads begins.
Nothing here imports Beam for a local folder.
"""
