"""Where the tests find their files."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
