"""A recipe: which files to import and how, checked before any is read."""
