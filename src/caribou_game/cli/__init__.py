"""The thin commands of ``caribou-game``. Each loads the library only when it runs."""
