"""The sections that only a report on several plans has. Their templates lie with those of the other sections."""
