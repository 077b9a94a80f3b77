"""From a run table to answers in plain words: in the terminal, as JSON, and as a page."""

import lazy_loader

# Names load on first use, so that the report can start its kernel before it imports pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
