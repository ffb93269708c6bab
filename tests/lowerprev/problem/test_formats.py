"""A number format that is too coarse for its input is named before the first run."""

import pytest
from scipy import stats

import lowerprev as lp
from lowerprev import FreePBox, Independent, Interval, Normal, steps
from lowerprev.problem.formats import coarse_formats

THIN = Normal(Interval(0.0020, 0.0022), 0.0002)


def echo(placeholder, folder=None, **options):
    return lp.Program(["echo", f"{{{{ {placeholder} }}}}"], folder=folder, **options)


@pytest.mark.parametrize(
    ("placeholder", "family"),
    [
        ("t:8.3f", Independent(t=THIN)),
        ("t:.10f", Independent(t=Normal(Interval(4e-12, 5e-12), 4e-13))),
        ("t:.3e", Independent(t=Normal(2.1e5, Interval(100, 1e4)))),
        ("t:*>9.2g", Independent(t=stats.lognorm(0.02, scale=300))),
        ("t:.3f", Independent(t=FreePBox(THIN))),
        ("t:.3f", Independent(g=lp.GaussianCopula(t=THIN, correlation=[[1]]))),
        ("t[1]:.1f", Independent(t=lp.Dirichlet(s=50, t=[0.3, 0.7]))),
    ],
)
def test_it_is_refused_with_no_run(placeholder, family, tmp_path):
    with pytest.raises(lp.InputError, match=r"writes t(\[1\])? = .* as .*more digits"):
        lp.upper_prevision(lp.Event(echo(placeholder, tmp_path / "runs")), family, rng=1)
    assert not (tmp_path / "runs").exists()


def two(t, form):
    program = lp.Program(["echo", "{{ load }}", "{{ t }}"], number_format=form)
    return steps.Problem(program, Independent(t=t, load=Normal(1e4, 1e3)))


@pytest.mark.parametrize("t", [0.0024, Interval(0.0020, 0.0022), lp.Points([0.002, 0.0025])])
def test_so_is_one_that_changes_a_constant_or_an_interval_input(t):
    with pytest.raises(lp.InputError, match=r"The format \.3f writes t = "):
        two(t, ".3f")


@pytest.mark.parametrize(
    ("t", "form"),
    [
        (THIN, ".6e"),
        (THIN, "14.9f"),
        (0.002, ".3f"),
        (0.0, ".3f"),
        (1 / 3, ".5f"),
        (lp.Points([0.002, 0.003]), ".3f"),
        (Interval(1, 2), ".4f"),
        (Normal(Interval(1, 2), 1e-9), ".4f"),
        (lp.from_scipy(stats.poisson, mu=Interval(0.01, 3)), ".1f"),
    ],
)
def test_enough_digits_pass_in_silence(t, form):
    problem = two(t, form)
    assert coarse_formats(problem.gamble, problem.family, 2048) == []


def test_a_rounding_that_may_show_in_the_interval_gives_a_warning():
    result = lp.upper_prevision(
        echo("t:.5f"), Independent(t=THIN), method="importance", n=4, N=2, rng=1
    )
    assert any("The format .5f writes t" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("t", "form", "other"),
    [
        (1000.4, ".0f", Normal(Interval(1000.6, 1001), 0.2)),
        (Interval(0, 19.96), ".2f", Normal(20, 0.02)),
        (lp.from_scipy(stats.lognorm, s=1, scale=Interval(1, 2)), ".2f", 0.031),
    ],
    ids=["a constant", "an interval", "a skewed input"],
)
def test_so_does_one_that_only_a_precise_input_or_a_tail_shows(t, form, other):
    program = lp.Program(["echo", "{{ other }}", f"{{{{ t:{form} }}}}"])
    problem = steps.Problem(program, Independent(t=t, other=other))
    (warning,) = coarse_formats(problem.gamble, problem.family, 16)
    assert "most precise input" in warning or "in a tail" in warning


def test_behind_a_function_the_first_batch_tells():
    program = echo("t:8.3f")
    with pytest.warns(UserWarning, match="loses much of the input's spread"):
        lp.upper_prevision(
            lambda mm: program(t=mm / 1000), Normal(2, 0.2), method="importance", n=8, N=2, rng=1
        )
