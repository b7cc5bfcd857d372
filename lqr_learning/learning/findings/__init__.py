"""What was found about the data and a law, for the gain file and the report."""
