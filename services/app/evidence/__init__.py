"""Evidence for one hedge: a file that an outside auditor checks with no database."""
