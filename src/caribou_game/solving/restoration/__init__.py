"""Choose the roads and lines to restore: a greedy first answer, a MIP that improves and proves it, and the result."""
