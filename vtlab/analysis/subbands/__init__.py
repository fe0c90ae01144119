"""From threshold sessions to a table, and its report."""
