"""A parser of flags that raises `CorestreamError` for a mistake, where argparse's would exit."""

import argparse
from typing import NoReturn

from ...coresets.errors import CorestreamError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CorestreamError(message)
