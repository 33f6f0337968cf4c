"""The regulator's choice among the companies' responses."""
