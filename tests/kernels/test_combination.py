import numpy as np

from vinestress.kernels.combination import combine_tabulated, reflect


def test_combination_equals_numpy():
    generator = np.random.default_rng(0)
    points, tables = generator.uniform(-3, 3, (5, 700)), generator.normal(size=(5, 33))
    loadings, offsets = generator.normal(size=(3, 5)), generator.normal(size=3)
    values = [np.interp(row, np.linspace(-3, 3, 33), table) for row, table in zip(points, tables, strict=True)]
    found = combine_tabulated(points, tables, 3.0, loadings, offsets)
    np.testing.assert_allclose(found, offsets[:, None] + loadings @ values, atol=1e-12)


def test_a_table_continues_beyond_its_ends_and_keeps_nan():
    found = combine_tabulated(
        np.array([[-2.0, 3.0, np.nan]]), np.array([[-1.0, 0.0, 2.0]]), 1.0, np.ones((1, 1)), np.zeros(1)
    )
    np.testing.assert_array_equal(found, [[-2, 6, np.nan]])


def test_a_reflection_is_the_householder_matrix():
    normal, points = np.array([0.0, 0.6, 0.8]), np.random.default_rng(0).normal(size=(3, 9))
    np.testing.assert_allclose(reflect(points, normal), (np.eye(3) - 2 * np.outer(normal, normal)) @ points)
