"""From a run table to answers in plain words: in the terminal, as JSON, and as a page."""

from rtdkit.report.assessment import Assessment, assess
from rtdkit.report.display import show
from rtdkit.report.layout import Table

__all__ = ["Assessment", "Table", "assess", "show"]
