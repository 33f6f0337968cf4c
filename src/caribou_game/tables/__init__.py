"""Tables as people save them: encodings, separators, headers, numerals and workbooks."""
