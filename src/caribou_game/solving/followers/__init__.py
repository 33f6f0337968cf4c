"""The companies' responses: solving them, running them in parallel and keeping them. Start at ``gathering``."""
