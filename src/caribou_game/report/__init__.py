"""``report.html``: one offline page for a result or a study."""
