# ruff: noqa: TID252 (the lazy loader takes only relative imports)
from .assessment import Assessment as Assessment
from .assessment import assess as assess
from .display import show as show
from .layout import Table as Table
