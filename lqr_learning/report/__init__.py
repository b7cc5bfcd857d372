"""What the user reads: the findings, the printed summary and the HTML report."""
