import pytest
import QuantLib as ql

from tests.models.market.markets import TODAY, as_ql


@pytest.fixture
def evaluation_date():
    """QuantLib's process-wide date, at first the market's. It and the fixings are put back afterwards."""
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, as_ql(TODAY)
    yield lambda day: setattr(settings, "evaluationDate", as_ql(day))
    settings.evaluationDate = before
    ql.IndexManager.instance().clearHistories()
