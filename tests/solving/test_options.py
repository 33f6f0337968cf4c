"""Each optional rule changes the answer, and changes it to what enumeration says."""

import itertools

import pytest
from enumeration import Enumeration, answer, random_landscape, same
from locations import DATA

import caribou_game as cg

TARGET = 0.5
#: By option: its settings, and the problems whose answer it must be seen to change.
OPTIONS = {
    "at_least": ({"at_least": True}, (7, 4)),
    "road_access": ({"road_access": True}, (1,)),
    "species weight": ({"species": {"moose": {"weight": 2.0}}}, (1, 2)),
    "species minimum": ({"species": {"moose": {"minimum": 2.3}}}, (1, 7)),
    "allowable_cut": ({"fmu": {"west": {"allowable_cut": 45_000}}}, (7,)),
    "min_supply": ({"fmu": {"east": {"min_supply": 35_000}}}, (1, 7)),
    "own harvest age": ({"fmu": {"west": {"min_harvest_age": 90}}}, (7,)),
    "discount_rate": ({"discount_rate": 0.04}, (7, 5)),
    "max_boundary": ({"max_boundary": 9}, (1, 7)),
    "boundary_cost": ({"boundary_cost": 0.1}, (1, 2, 7)),
    "no_withholding": ({"no_withholding": True}, (5,)),
    "fair_leader": ({"fair_leader": True}, (2,)),
    "cautious_leader": ({"cautious_leader": True, "revenue_slack": 0.4}, (2,)),
}


def telling_case(problem, change):
    """The first seeded landscape on which ``change`` gives another answer, and still an answer."""
    for seed in range(60):
        plain = random_landscape(seed)
        changed = change(plain)
        before, after = (Enumeration(landscape).solve(problem, TARGET) for landscape in (plain, changed))
        if before and after and not same(before, after):
            return changed, after
    raise AssertionError("the option changes nothing on any of these landscapes")


@pytest.mark.parametrize(("option", "problem"), [(o, p) for o, (_, problems) in OPTIONS.items() for p in problems])
@pytest.mark.slow
def test_option_changes_the_answer_to_the_enumerated_one(option, problem):
    landscape, expected = telling_case(problem, lambda plain: plain.with_settings(**OPTIONS[option][0]))
    for method in ("decomposed", "auto"):
        assert same(answer(landscape, problem, TARGET, method=method), expected), method


@pytest.mark.parametrize(("lock", "problem"), list(itertools.product(["protected", "open"], [1, 2])))
def test_locks(lock, problem):
    def change(plain):
        patches = plain.patches.copy()
        patches.loc[(~patches["road_entry"] & ~patches["anchor"]).idxmax(), "lock"] = lock
        return plain.replace(patches=patches)

    landscape, expected = telling_case(problem, change)
    for method in ("decomposed", "direct"):
        assert same(answer(landscape, problem, TARGET, method=method), expected)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_options_combine(seed):
    names = list(OPTIONS)[seed::3][:3]
    landscape = random_landscape(seed, **{k: v for name in names for k, v in OPTIONS[name][0].items()})
    truth = Enumeration(landscape)
    for problem in range(1, 8):
        assert same(answer(landscape, problem, TARGET, method="decomposed"), truth.solve(problem, TARGET)), problem


def test_no_withholding_is_refused_by_the_single_mip_methods(tiny):
    with pytest.raises(cg.InputError, match="auto or decomposed"):
        cg.solve(tiny.with_settings(no_withholding=True), 5, 0.65, method="direct")


def test_withheld_revenue_is_what_the_company_could_have_earned():
    landscape, _ = telling_case(5, lambda plain: plain.with_settings(no_withholding=True))
    landscape = landscape.with_settings(no_withholding=False)
    result, truth = cg.solve(landscape, 5, TARGET, gap=0), Enumeration(landscape)
    assert result.fmus["withheld"].sum() > 0
    for row in result.fmus.itertuples():
        assert row.revenue + row.withheld == pytest.approx(max(truth.revenues(row.fmu, set(result.protected))))


@pytest.mark.parametrize("method", ["auto", "decomposed"])
@pytest.mark.slow
def test_best_and_worst_habitat_within_the_slack(method):
    spreads = []
    for seed in range(3):
        landscape = random_landscape(seed, "no anchors", revenue_slack=0.5, tolerance=0.25)
        result, truth = cg.solve(landscape, 2, TARGET, gap=0, method=method), Enumeration(landscape)
        for row in result.fmus.itertuples():
            near = [truth.total(pattern, "habitat") for _, _, pattern in truth.near_best(row.fmu, row.level)]
            assert [row.worst_habitat_bound, row.worst_habitat] == pytest.approx([near[0]] * 2, abs=1e-5)
            assert [row.best_habitat_bound, row.best_habitat] == pytest.approx([near[-1]] * 2, abs=1e-5)
            spreads.append(near[-1] - near[0])
    assert max(spreads) > 0.1


@pytest.mark.parametrize("problem", [2, 6])
def test_finer_levels_reach_what_the_coarse_grid_misses(problem):
    coarse, fine = [0.25, 0.75], [0.0, 0.25, 0.5, 0.75, 1.0]
    for seed in range(60):
        landscape = random_landscape(seed, levels=coarse)
        truth = Enumeration(landscape)
        before, after = truth.solve(problem, TARGET), truth.solve(problem, TARGET, fine)
        if after and (before is None if problem == 6 else before and after[1] > before[1] + 0.01):
            break
    else:
        raise AssertionError("finer levels help on none of these landscapes")
    assert same(answer(landscape, problem, TARGET), before)
    assert same(answer(landscape.with_settings(refine=1), problem, TARGET), after)


def test_transfers_equalise_losses_and_sum_to_zero(tiny):
    result = cg.solve(tiny, 2, 0.65, gap=0)
    fmus, transfer = result.fmus, result.transfers()["transfer"]
    losses = 1 - (fmus["revenue"] + transfer) / fmus["unprotected_revenue"]
    assert abs(transfer[0]) > 1e5
    assert transfer.sum() == pytest.approx(0, abs=1e-3)
    assert losses[0] == pytest.approx(losses[1])


@pytest.mark.parametrize("problem", [1, 7])
def test_options_hold_on_the_fast_path(medium, problem):
    plain = cg.solve(medium, problem, 0.6)
    supply = 1.2 * plain.periods.query("fmu == 'unit-1'")["volume"].min() / 10
    rules = {
        "road_access": True,
        "at_least": True,
        "max_boundary": 0.8 * plain.boundary,
        "fmu": {"unit-1": {"min_supply": supply}},
    }
    result = cg.solve(medium.with_settings(**rules), problem, 0.6, gap=0.05)
    assert result.method == "decomposed"
    assert result.protected_share >= 0.6 and result.boundary <= 0.8 * plain.boundary
    assert result.periods.query("fmu == 'unit-1'")["volume"].min() >= 10 * supply - 1
    assert result.objective <= plain.bound


def test_a_setting_that_the_problem_cannot_use_is_pointed_out(tiny):
    fair = tiny.with_settings(fair_leader=True)
    assert "fair_leader has no effect on problem 1" in cg.solve(fair, 1, 0.65).warnings[-1]
    assert not any("no effect" in warning for warning in cg.solve(fair, 2, 0.65).warnings)


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct", "paper"])
def test_a_second_protected_piece_takes_the_habitat_at_both_ends(method):
    row = cg.read_landscape(DATA / "cases" / "two-areas").with_settings(access_points=2)
    assert cg.solve(row, 1, 0.4, method=method).habitat == pytest.approx(1.0)
    result = cg.solve(row.with_settings(protected_pieces=2), 1, 0.4, method=method)
    assert (result.protected, result.extra_pieces, result.status) == (["A", "E"], 0, "optimal")


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["auto", "decomposed", "direct", "paper"])))
def test_several_protected_pieces_in_every_problem(seed, method):
    single = random_landscape(seed, ("plain", "lake")[seed % 2], access_points=1 + seed % 2)
    landscape = single.with_settings(protected_pieces=2)
    expected = [Enumeration(landscape).solve(problem, TARGET) for problem in range(1, 8)]
    assert expected != [Enumeration(single).solve(problem, TARGET) for problem in range(1, 8)]
    for problem, truth in enumerate(expected, start=1):
        assert same(answer(landscape, problem, TARGET, method=method), truth), problem
