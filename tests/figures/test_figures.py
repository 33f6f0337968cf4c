import dataclasses
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.text import Text
from report_cases import DOLLARS, MARKUP, TINY, awkward_landscape, plan, study, with_condition

import caribou_game as cg
from caribou_game import figures
from caribou_game.cli.main import main
from caribou_game.figures.export import write_figures
from caribou_game.views.map.layout import lay_out
from caribou_game.views.palette import BLUES, BROWNS, GREEN, SAND

CALLS = {
    "age_structure": lambda: [plan()],
    "cutting_map": lambda: [plan()],
    "disturbance_map": lambda: [plan()],
    "herd_growth": lambda: [plan()],
    "undisturbed_share": lambda: [plan()],
    "habitat_over_time": lambda: [plan()],
    "harvest_volume": lambda: [plan()],
    "importance_map": lambda: [study(), 0.65],
    "input_maps": lambda: [awkward_landscape()],
    "protection_map": lambda: [study(), 0.05],
    "revenue_curves": lambda: [cg.curves(awkward_landscape(), jobs=1)],
    "trade_off": lambda: [study()],
}


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def colours_on_patches(figure, result):
    """The colour drawn in each patch, above its centre, where no marker or name is."""
    canvas, layout = FigureCanvasAgg(figure), lay_out(result)
    canvas.draw()
    pixels, points = np.asarray(canvas.buffer_rgba()), layout.centres + 0.3j * layout.patch_width
    x, y = figure.axes[0].transData.transform(np.c_[points.real, points.imag]).astype(int).T
    return [to_hex(pixel / 255) for pixel in pixels[len(pixels) - y, x]]


@pytest.mark.filterwarnings("error::UserWarning:caribou_game.figures")
@pytest.mark.parametrize("name", sorted(set(figures.__all__) - {"save"}))
def test_each_figure_renders_odd_names_owns_up_to_synthetic_data_and_changes_no_setting(name):
    before = repr(matplotlib.rcParams.find_all("^(?!backend)"))
    figure = getattr(figures, name)(*CALLS[name]())
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "Synthetic data" in figure.get_suptitle()
    assert repr(matplotlib.rcParams.find_all("^(?!backend)")) == before
    with pytest.raises(cg.InputError, match="cannot take a str"):
        getattr(figures, name)("result")


def test_the_maps_colour_each_patch_rightly():
    result = plan()
    assert colours_on_patches(figures.protection_map(result), result) == [
        GREEN if protected else SAND for protected in result.patches["protected"]
    ]
    counts = study().importance.query("target == 0.65").assign(frequency=[0, 0.01, 1 / 3, 0.5, 0.99, 1] * 2)
    figure = figures.importance_map(dataclasses.replace(study(), importance=counts[::-1]), 0.65)
    assert colours_on_patches(figure, result) == [BLUES[k] for k in [0, 1, 1, 2, 3, 4] * 2]


def test_the_timelines_add_up_to_the_plan():
    result = plan(7)
    harvest = figures.harvest_volume(result)
    assert harvest.axes[0].get_ylabel() == "Volume (million m³)" and {MARKUP, DOLLARS} <= set(texts(harvest))
    tops = [1e6 * (bar.get_y() + bar.get_height()) for bar in harvest.axes[0].containers[-1]]
    assert tops == pytest.approx(result.schedule.groupby("period")["volume"].sum().tolist())
    for bars in figures.age_structure(result).axes[0].containers:
        assert 1e3 * sum(bars.datavalues) == pytest.approx(awkward_landscape().sites["area_ha"].sum())
    uncut, standing, protected = (line.get_ydata() for line in figures.habitat_over_time(result).axes[0].lines)
    at_start = result.periods.query("year == 0")["uncut_habitat"].sum()
    assert protected.sum() / 100 * at_start == pytest.approx(result.habitat)
    assert protected.sum() < standing.sum() < uncut.sum()


def test_the_undisturbed_share_is_drawn_against_the_threshold_and_no_harvest():
    settings = plan().settings.replace(min_undisturbed=0.5, undisturbed_from=15)
    figure = figures.undisturbed_share(with_condition(plan(settings=settings), [0.6, 0.4, 0.7], "unbuffered"))
    uncut, planned, threshold, minimum, today = figure.axes[0].lines
    assert list(today.get_ydata()) == [90, 90] and "Today, ≤ 90.0%" in texts(figure)
    assert uncut.get_ydata().tolist() == [90] * 3 and planned.get_ydata().tolist() == [60, 40, 70]
    assert threshold.get_xydata()[0].tolist() == [0, 65] and minimum.get_xydata()[0].tolist() == [10, 50]
    assert "upper limit" in figure.axes[0].get_ylabel() and "future roads" in " ".join(" ".join(texts(figure)).split())


def test_growth_is_drawn_with_its_uncertainty_and_as_a_national_average():
    figure = figures.herd_growth(with_condition(plan(), [0.6, 0.4, 0.7]))
    heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((0.8, 1.4))
    assert "national average, not a forecast" in figure.get_suptitle()


def test_the_map_of_disturbance_adds_people_and_fire():
    result = with_condition(plan(), [0.6, 0.4, 0.7])
    by_patch = result.disturbance.assign(fire=0.1, human=np.repeat([0, 0.15, 0.4, 0.6, 0.75, 0.9] * 2, 3))
    figure = figures.disturbance_map(dataclasses.replace(result, disturbance=by_patch[::-1]))
    assert figure.axes[1].get_title() == "Year 10, the lowest: 40.0% undisturbed"
    assert colours_on_patches(figure, result) == [BROWNS[k] for k in [0, 1, 2, 3, 4, 4] * 2]


def test_letters_that_the_font_lacks_give_one_plain_warning(tmp_path, caplog, recwarn):
    landscape = cg.read_landscape(TINY)
    landscape = landscape.replace(patches=landscape.patches.replace({"fmu": {"west": "西部", "east": "东部"}}))
    result = cg.solve(landscape, 1, 0.5)
    write_figures(dataclasses.replace(result, condition=None), tmp_path, "svg")
    assert [path.stem for path in sorted(tmp_path.iterdir())] == ["ages", "habitat", "harvest", "map"]
    assert caplog.text.count("font lacks some letters") == 1 and not [w for w in recwarn if "Glyph" in str(w.message)]


def test_many_fmus_share_the_colours_without_losing_volume():
    periods = plan().periods.loc[[0] * 11].assign(fmu=list("abcdefghijk"), volume=np.arange(11.0))
    figure = figures.harvest_volume(plan(periods=periods, fmus=periods[["fmu"]]))
    assert "4 others" in texts(figure)
    assert [bar.get_height() for bar in figure.axes[0].patches] == [4, 5, 6, 7, 8, 9, 10, 0 + 1 + 2 + 3]


def test_the_trade_off_puts_each_plan_at_its_revenue_and_habitat():
    axes = figures.trade_off(study()).axes[1]
    assert {label.get_text(): label.xy for label in axes.texts} == {
        str(k): pytest.approx((plan(k).revenue / 1e6, plan(k).habitat)) for k in range(1, 8)
    }
    frontier = cg.frontier(awkward_landscape(), 0.65, weights=[0.001, 10])
    (line,) = figures.trade_off(frontier).axes[0].lines
    assert line.get_ydata().tolist() == [result.habitat for result in frontier.results]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: figures.protection_map(study()), "Give one of the targets 0.05, 0.65"),
        (lambda: figures.protection_map(plan(), 0.4), "no plan at 0.4"),
        (lambda: figures.importance_map(cg.Comparison(results=[plan()], failures=[])), "alternatives=N"),
        (lambda: figures.trade_off(cg.Comparison(results=[], failures=study().failures)), "no plan"),
        (lambda: figures.undisturbed_share(plan(condition=None)), "without the range's condition"),
        (lambda: figures.revenue_curves(plan().fmus), "no column maximises"),
        (lambda: figures.save(figures.age_structure(plan()), "ages.gif"), ".png, .svg or .pdf"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_a_remedy(call, message):
    with pytest.raises(cg.InputError, match=message):
        call()


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
@pytest.mark.slow
def test_the_command_writes_a_result_s_figures_and_replaces_only_its_own(kind, start, tmp_path):
    plan().save(tmp_path)
    out = tmp_path / "figures"
    arguments = ["figures", str(tmp_path), "--format", kind, "--out", str(out)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    names = ("map", "harvest", "ages", "habitat", "undisturbed", "disturbance", "cutting", "herd")
    assert {path.name for path in out.iterdir()} == {f"{n}.{kind}" for n in names}
    assert all(path.read_bytes().startswith(start) for path in out.iterdir())
    (out / f"map.{kind}").write_text("my own map")
    refused = CliRunner().invoke(main, arguments)
    assert refused.exit_code == 2 and f"would replace map.{kind}. " in refused.stderr
    assert (out / f"map.{kind}").read_text() == "my own map"


def test_the_command_draws_a_comparison(tmp_path):
    dataclasses.replace(study(), results=[plan()]).save(tmp_path)
    outcome = CliRunner().invoke(main, ["figures", str(tmp_path), "--format", "svg", "--out", str(tmp_path)])
    names = {"trade-off", "target-0.65-maps", "target-0.65-importance", "target-0.65-problem-2-harvest"}
    assert outcome.exit_code == 0 and names <= {path.stem for path in tmp_path.glob("*.svg")}


def test_the_command_draws_a_landscape_without_pyplot(tmp_path):
    script = (
        "import sys; from caribou_game.cli.main import main;"
        "main(['figures', sys.argv[1], '--out', sys.argv[2]], standalone_mode=False);"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, TINY, tmp_path], check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["inputs.png"]
