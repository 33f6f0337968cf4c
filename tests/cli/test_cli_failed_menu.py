"""A menu that fails verification is an error, and the verified plan is kept."""

import pytest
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


@pytest.mark.parametrize(
    ("command", "plans"),
    [
        ("compare --target 0.5 --problems 1,2 --frontier-points 0", 2),
        ("sweep --vary target=0.45,0.5", 2),
        ("frontier --target 0.5 --weights 1", 1),
    ],
)
def test_a_study_saves_every_plan_and_fails(command, plans, tmp_path, monkeypatch):
    settings = cg.Settings(split_sites=True, levels=(0.5,), tolerance=0.1)
    landscape = cg.synthetic_landscape(12, 2, sites_per_patch=1, settings=settings)
    cg.write_landscape(landscape, tmp_path / "land")
    monkeypatch.setattr("caribou_game.solving.answer.menu_faults", lambda *_: ["A loss is wrong."])
    run = CliRunner().invoke(main, [*command.split(), str(tmp_path / "land"), "--out", str(tmp_path / "out")])
    assert run.exit_code == 1
    assert "A loss is wrong." in run.output
    kept = [cg.load_result(path.parent) for path in (tmp_path / "out").rglob("result.json")]
    assert [(result.status, cg.verify(landscape, result)) for result in kept] == [("feasible", [])] * plans
