"""The verifier's own measure of the footprint, from sample points. It uses nothing of ``caribou_game.footprint``."""
