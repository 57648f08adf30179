"""Rows that a program holds: arrays, dicts, data frames and streams of them."""
