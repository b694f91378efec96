"""Decisions kept in SQLite, and what is made from them: exports and the report."""

from sscd_fusion.history.reader import History
from sscd_fusion.history.writer import HistoryWriter

__all__ = ["History", "HistoryWriter"]
