"""What one run says of the next, when it cannot show how its phases grow with the order."""

import pytest

from twin.learning.prediction.phases import usual_lead
from twin.learning.records import Sample


@pytest.mark.parametrize(("lead_minutes", "in_an_hour"), [(18, 36), (5, 5)])
def test_a_heavy_phase_grows_with_the_order_if_it_is_most_of_the_work(lead_minutes, in_an_hour):
    first = Sample(0, 30, 200, lead_minutes=lead_minutes, lead_ratio=2.5)
    assert usual_lead([first]).length(60) == pytest.approx(in_an_hour)
