"""What people read: the report of a simulation, status, tables, and the charts they share."""

from longline.reports.run import RunReport, write_report

__all__ = ["RunReport", "write_report"]
