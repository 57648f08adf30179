"""Finds the files in the folders, globs and tables that a user names as the input."""
