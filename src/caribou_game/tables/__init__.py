"""Read CSV files and Excel workbooks, detecting their encoding, separator, header row and number format."""
