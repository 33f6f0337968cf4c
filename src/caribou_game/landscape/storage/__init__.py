"""A landscape on disk: which files hold it, and reading and writing them."""
