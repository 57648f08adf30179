"""Installs this folder as the package `corestream`, with the six source folders in it."""

from setuptools import find_packages, setup

LAYERS = ["pipeline", "runners", "transforms", "store", "readers", "coresets"]
BENEATH = find_packages(include=[*LAYERS, *(f"{layer}.*" for layer in LAYERS)])

setup(
    package_dir={"corestream": "."},
    packages=["corestream", *(f"corestream.{package}" for package in BENEATH)],
    package_data={"": ["py.typed", "*.pyi", "*.avsc", "*.html", "*.css", "*.js"]},
)
