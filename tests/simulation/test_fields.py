import numpy as np
from scipy import stats

from gridcal.kernels.noise import GOLDEN, scramble
from gridcal.simulation.fields import Fields


def test_scramble_gives_the_splitmix64_sequence_of_seed_zero():
    assert list(scramble(GOLDEN * np.array([1, 2], np.uint64))) == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_values_are_standard_normal_on_and_between_the_nodes():
    fields = Fields(0, np.array([-90, 3.1, 90]), np.array([0, 5, 359.9]))
    values = fields.draw("a", np.array([-1000, 0, 17]), np.arange(20_000)[:, None]).reshape(20_000, -1)
    assert stats.kstest(values, "norm").pvalue.min() > 1e-4
    np.testing.assert_allclose(values.std(axis=0), 1, atol=0.02)


def test_names_labels_and_seeds_give_independent_fields():
    point, labels = (np.zeros(1), np.zeros(1)), np.arange(20_000)
    draws = [
        Fields(seed, *point).draw(name, 0, *keys).ravel()
        for seed, name, keys in [
            (0, "a", (labels, 0)),
            (1, "a", (labels, 0)),
            (0, "b", (labels, 0)),
            (0, "a", (labels + 1, 0)),
            (0, "a", (0, labels)),
        ]
    ]
    np.testing.assert_allclose(np.corrcoef(draws), np.eye(5), atol=0.03)


def test_there_is_no_seam_at_greenwich():
    values = Fields(0, np.zeros(1), np.array([0, 359.99])).draw("a", 0, np.arange(100))
    np.testing.assert_allclose(values[..., 0], values[..., 1], atol=0.01)
