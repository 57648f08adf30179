"""Imports Beam for a command, quickly and without its warnings.

The import makes very many objects that live until the process ends. The garbage collector is
paused meanwhile, and is then told to ignore them, so that it spends no time on them.
"""

import gc
import logging
import sys


def import_beam() -> None:
    if "apache_beam" in sys.modules:
        return
    handlers = logging.root.handlers.copy()
    logging.disable(logging.WARNING)  # Beam warns of connectors that no job here uses
    gc.disable()
    try:
        import apache_beam  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
        logging.disable(logging.NOTSET)
        logging.root.handlers = handlers
