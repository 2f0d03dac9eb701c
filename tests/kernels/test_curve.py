import numpy as np

from vinestress.kernels.curve import Curve


def test_a_curve_is_its_function_inside_and_beyond_the_table():
    curve = Curve.tabulate(np.exp, lambda x, y: y, reach=3.0, resolution=7)
    x = np.array([[*np.linspace(-5, 5, 997), -0.0, -np.inf, np.inf, np.nan]])
    np.testing.assert_allclose(curve(x), np.exp(x), rtol=1e-8)
