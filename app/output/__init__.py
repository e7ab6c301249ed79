"""What a run leaves behind: histories, fields, checkpoints, the summary and the report."""
