"""What results mean, in the plain sentences that the terminal, the report and the figures print."""
