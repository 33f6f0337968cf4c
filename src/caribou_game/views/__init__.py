"""Presentation of results: the sentences, colours and series that the terminal, the report and the figures share."""
