"""One self-contained page about a history: `survey` counts, `figures` draws, `page` writes."""

from sscd_fusion.history.report.page import write_report

__all__ = ["write_report"]
