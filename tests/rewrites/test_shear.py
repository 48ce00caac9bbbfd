import numpy as np
import pytest

import expcc
from expcc.rewrites.shear import with_sheared_cones


def slack(entries):
    return 2 * entries[0] * entries[1] - entries[2:] @ entries[2:]


def cone_through(random):
    """A rotated cone whose constants lie on its surface."""
    first, tail = random.uniform(1, 9), random.normal(size=3)
    constants = np.array([first, tail @ tail / (2 * first), *tail])
    return expcc.build(np.zeros(4), random.normal(size=(5, 4)), constants, [("QR", 5)])


@pytest.mark.parametrize("seed", range(5))
def test_a_shear_keeps_the_slack_and_clears_the_constants(seed):
    model = cone_through(random := np.random.default_rng(seed))
    sheared, point = with_sheared_cones(model, np.full(4, 1e-6)).soc.body, random.normal(size=4)
    assert not sheared.constant[1:].any()
    assert slack(sheared(point)) == pytest.approx(slack(model.soc.body(point)), rel=1e-9)


def test_a_cone_that_varies_stays_as_it_is():
    model = cone_through(np.random.default_rng(0))
    assert (with_sheared_cones(model, np.full(4, 0.01)).soc.body.constant == model.soc.body.constant).all()
