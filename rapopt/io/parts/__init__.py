"""Parts tables: from columns and rows to a problem's subsystems and blocks."""
