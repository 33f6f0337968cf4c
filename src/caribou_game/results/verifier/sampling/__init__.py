"""The verifier's own measure of disturbed land, from sample points. It uses nothing of ``caribou_game.footprint``."""
