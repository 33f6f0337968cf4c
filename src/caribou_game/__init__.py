"""Plan connected wildlife habitat on land that several companies harvest.

``__init__.pyi`` lists the public names. Each loads on first use, which keeps the command line's start instant.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import should not need the gis extra.
__all__ = [name for name in _names if name != "gis"]
