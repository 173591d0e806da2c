"""Portfolio optimisation on CVXPY: a plain problem in, an answer with a proven gap out.

The names listed in ``__init__.pyi`` are public, and everything else is private. They load on first
use, so that the command line can print its help without waiting for CVXPY.
"""

import lazy_loader

from cvxport.registration import register as _register

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_register()
