"""A menu that fails verification is an error, and the verified plan is kept."""

from click.testing import CliRunner

import caribou_game as cg
from caribou_game.cli.main import main


def test_the_plan_is_saved_and_the_command_fails(tmp_path, monkeypatch):
    settings = cg.Settings(split_sites=True, levels=(0.5,), tolerance=0.1)
    landscape = cg.synthetic_landscape(12, 2, sites_per_patch=1, settings=settings)
    cg.write_landscape(landscape, tmp_path / "land")
    monkeypatch.setattr("caribou_game.solving.answer.menu_faults", lambda *_: ["A loss is wrong."])
    run = CliRunner().invoke(main, ["solve", str(tmp_path / "land"), "--target", "0.5", "--out", str(tmp_path / "out")])
    assert run.exit_code == 1
    assert "A loss is wrong." in run.output
    kept = cg.load_result(tmp_path / "out")
    assert (kept.status, kept.menu, kept.choices) == ("feasible", None, None)
    assert cg.verify(landscape, kept) == []
