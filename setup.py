"""Installs the six source folders under the one namespace `corestream`."""

from setuptools import find_packages, setup

LAYERS = ["pipeline", "runners", "transforms", "store", "readers", "coresets"]

setup(
    package_dir={f"corestream.{layer}": layer for layer in LAYERS},
    packages=[
        f"corestream.{package}"
        for package in find_packages(include=[*LAYERS, *(f"{layer}.*" for layer in LAYERS)])
    ],
    package_data={"": ["py.typed", "*.pyi", "*.avsc", "*.html", "*.css", "*.js"]},
)
