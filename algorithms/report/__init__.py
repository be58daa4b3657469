"""HTML reports, and the summaries in the log."""
