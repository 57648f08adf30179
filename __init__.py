"""One-pass, mergeable coresets for clustering and L_p regression.

The project's folder is the package `corestream`. `__init__.pyi` lists its names, which load on
first use, so that importing it costs almost nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
