import statistics

import numpy as np
import pytest
from mpi4py import MPI

import petsc_mca as mca
from petsc_mca.studies import montecarlo
from petsc_mca.studies.groups import sensible_group_size
from tests import reference
from tests.support import approx

RNG = np.random.default_rng(0)
STATE, LEFT = RNG.uniform(0.1, 1, (6, 5)), RNG.uniform(0.1, 0.9, 6)
LINEAR = mca.Crossbar(mca.Linear(1e-3 * STATE))
NONLINEAR = mca.Crossbar(mca.Yakopcic(STATE, 7e-4, 7e-4, 1.9))
VARIATION = mca.Variation(normal=0.1, lognormal=0.2, stuck_on=0.1, stuck_off=0.1, on=500.0)


def conductances(variation, k, seed):
    """Sample `k` of cells of 1 S."""
    device = variation.sample(mca.Linear(np.ones((6, 5))), k, seed)
    return device.curve(slice(0, 6))(np.ones((6, 5)))[0]


@pytest.mark.parametrize("crossbar", [LINEAR, NONLINEAR], ids=["linear", "nonlinear"])
def test_samples_agree_with_direct_solves(crossbar):
    samples = mca.monte_carlo(crossbar, VARIATION, 3, LEFT, bottom=0.05, seed=7)
    nominal = reference.ohmic(1e-3 * STATE)
    if crossbar is NONLINEAR:
        nominal = reference.yakopcic(STATE, 7e-4, 7e-4, 1.9)
    for k, outputs in enumerate(samples.output_currents):
        factor = conductances(VARIATION, k, 7)

        def curve(v, factor=factor):
            parts = zip(reference.ohmic(1 / 500)(v), nominal(v), strict=True)
            return [np.where(factor == 1 / 500, on, factor * own) for on, own in parts]

        expected = reference.solve(crossbar, curve, LEFT, bottom=0.05)
        reference.assert_close(outputs, expected.output_currents)


@pytest.mark.collective
@pytest.mark.parametrize("name", ["typical", "yakopcic"])
def test_samples_do_not_depend_on_ranks_groups_or_order(name, comm):
    case = mca.gallery.make(name, (40, 36))  # large enough for two levels
    arguments = case.crossbar, VARIATION, 5, case.left
    fresh = [
        mca.solve(
            mca.Crossbar(VARIATION.sample(case.crossbar.device, k)), case.left, comm=MPI.COMM_SELF
        ).output_currents
        for k in range(5)
    ]
    by_snes = mca.monte_carlo(*arguments, options={"pc_type": "mca"})
    assert np.array_equal(by_snes.output_currents, fresh)
    in_lanes = mca.monte_carlo(*arguments).output_currents
    more = mca.monte_carlo(case.crossbar, VARIATION, 30, case.left, comm=MPI.COMM_SELF)
    assert np.array_equal(in_lanes, more.output_currents[:5]) and not np.array_equal(
        in_lanes, fresh
    )
    reference.assert_close(in_lanes, np.array(fresh))
    grouped = mca.monte_carlo(*arguments, group_size=min(2, comm.size))
    reference.assert_close(grouped.output_currents, np.array(fresh))


def test_each_sample_may_take_a_batch():
    batch = mca.monte_carlo(NONLINEAR, VARIATION, 3, [LEFT, -LEFT[::-1]])
    single = mca.monte_carlo(NONLINEAR, VARIATION, 3, -LEFT[::-1])
    reference.assert_close(batch.output_currents[:, 1], single.output_currents)
    assert batch.deviation.shape == (2, 5) and batch.histogram((1, 4))[0].sum() == 3


def test_the_moments_on_ideal_wires_are_the_closed_forms():
    ideal, count = mca.Crossbar(LINEAR.device, 0.0, 0.0), 200
    samples = mca.monte_carlo(ideal, mca.Variation(normal=0.1), count, LEFT, progress=False)
    deviation = 0.1 * np.sqrt(LEFT**2 @ (1e-3 * STATE) ** 2)
    assert (abs(samples.mean - LEFT @ (1e-3 * STATE)) < 4 * deviation / count**0.5).all()
    np.testing.assert_allclose(samples.deviation, deviation, rtol=4 / (2 * count) ** 0.5)


@pytest.mark.collective
@pytest.mark.parametrize("b", [None, 2.0])
def test_drift_is_that_of_cells_which_were_scaled_beforehand(b):
    state = np.random.default_rng(0).uniform(0.1, 1, (6, 5))
    device = mca.Linear(1e-3 * state) if b is None else mca.Yakopcic(state, 1e-3, 1e-3, b)
    aged = 1e4**-0.1 * state
    curve = reference.ohmic(1e-3 * aged) if b is None else reference.yakopcic(aged, 1e-3, 1e-3, b)
    crossbar = mca.Crossbar(device)
    samples = mca.monte_carlo(crossbar, mca.Variation(drift=0.1, age=1e4), 3, 0.5)
    expected = reference.solve(crossbar, curve, 0.5).output_currents
    reference.assert_close(samples.output_currents, np.tile(expected, (3, 1)))


def test_statistics():
    values = [1.0, 2.0, 2.5, 7.0, 9.0]
    samples = mca.Samples(np.column_stack([values, np.full(5, 1e-6)]), resumed=0)
    assert samples.mean[0] == approx(statistics.mean(values))
    assert samples.deviation[0] == approx(statistics.stdev(values))
    assert samples.quantiles([0, 0.5, 0.875])[:, 0].tolist() == [1.0, 2.5, 8.0]
    counts, edges = samples.histogram(0, bins=4)
    assert (counts.tolist(), edges.tolist()) == ([3, 0, 0, 2], [1, 3, 5, 7, 9])
    counts, edges = samples.histogram(1)
    assert counts.sum() == 5 and edges == approx(1e-6, rel=1e-5)
    assert np.isnan(mca.Samples(np.ones((1, 2)), 0).deviation).all()
    for wrong in lambda: samples.histogram(2), lambda: samples.quantiles(95):
        with pytest.raises(mca.InputError):
            wrong()


@pytest.mark.collective
@pytest.mark.parametrize("group_size", [1, 2])
def test_the_first_sample_that_fails_is_named_and_those_before_are_kept(
    group_size, comm, shared_tmp_path
):
    marked = mca.Variation(stuck_on=0.01, on=0.5)
    first = next(k for k in range(99) if conductances(marked, k, 1).max() == 2)
    assert first > 1
    broken = mca.Custom(lambda v: np.where(abs(v) < 0.02, 1e-6 * v, np.nan))
    arguments = LINEAR, mca.Variation(stuck_on=0.01, on=broken)
    settings = {"left": LEFT, "seed": 1, "checkpoint": shared_tmp_path / "run"}
    with pytest.raises(mca.ConvergenceError, match=f"^sample {first}: "):
        mca.monte_carlo(*arguments, 99, group_size=min(group_size, comm.size), **settings)
    assert mca.monte_carlo(*arguments, first, **settings).resumed == first


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    clock = iter(range(0, 10**4, 5))
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    monkeypatch.setattr(montecarlo.time, "monotonic", lambda: next(clock))
    mca.monte_carlo(LINEAR, VARIATION, 2, LEFT)
    mca.monte_carlo(LINEAR, VARIATION, 3, LEFT, progress=False)
    out, err = capsys.readouterr()
    assert out == "" and "1 of 2 samples" in err and "2 of 2 samples" in err and "of 3" not in err


@pytest.mark.parametrize(
    ("ranks", "samples", "size", "expected"),
    [(8, 1000, 128, 1), (8, 2, 128, 1), (8, 2, 1024, 4), (64, 1000, 4096, 8), (2, 9, 4096, 2)],
)
def test_groups_are_single_ranks_unless_more_are_needed_or_idle(ranks, samples, size, expected):
    assert sensible_group_size(ranks, samples, size**2) == expected


@pytest.mark.collective
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"samples": 10**15}, "GiB on each rank"),
        ({"seed": -1}, "seed must be"),
        ({"group_size": 99}, "more than the ranks"),
        ({"variation": 0.1}, "must be a Variation"),
        ({"variation": mca.Variation(stuck_on=0.1, on=np.ones((2, 2)))}, "shapes do not agree"),
        ({"checkpoint": "."}, "not a regular file"),
        ({"options": {"mca_operator": "dense"}}, "mca_operator"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(mca.InputError, match=message):
        mca.monte_carlo(LINEAR, **{"variation": VARIATION, "samples": 1, "left": LEFT, **change})


@pytest.mark.collective
def test_ranks_that_disagree_do_not_hang(comm):
    if comm.size == 1:
        pytest.skip("needs several ranks")
    with pytest.raises(mca.InputError, match="samples differs between ranks"):
        mca.monte_carlo(LINEAR, VARIATION, 1 + comm.rank, LEFT)
