"""Results for people: the words, colours and series that the terminal, the report and the figures share."""
