"""``python -m caribou_game`` is the ``caribou-game`` command."""

from caribou_game.cli.main import main

if __name__ == "__main__":
    main()
