from types import SimpleNamespace

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from xvamon.infra.metrics import Metrics


def scrape(metrics, **limits):
    metrics.limits.update(
        [
            SimpleNamespace(limit=SimpleNamespace(id=name), status=status, value=used, utilisation=used, pending=False)
            for name, (status, used) in limits.items()
        ]
    )
    families = text_string_to_metric_families(generate_latest(metrics.registry).decode())
    wanted = [family for family in families if family.name.startswith("xvamon_limit")]
    return {family.name: {next(iter(s.labels.values())): s.value for s in family.samples} for family in wanted}


def test_beyond_the_cap_the_gravest_limits_have_series_and_all_are_counted():
    metrics = Metrics()
    metrics.limits.most = 3
    calm = {f"calm{n}": ("cleared", n / 1000) for n in range(900)}
    found = scrape(metrics, **calm, warned=("warning", 0.6), unvalued=("breached", None))
    assert found["xvamon_limit_status"] == {"unvalued": 2, "warned": 1, "calm899": 0}
    assert found["xvamon_limit_utilisation"] == {"warned": 0.6, "calm899": 0.899}
    assert found["xvamon_limits"] == {"cleared": 900, "warning": 1, "breached": 1}


def test_a_small_move_does_not_change_which_limits_have_series():
    metrics = Metrics()
    metrics.limits.most = 1
    shown = [scrape(metrics, a=("cleared", 0.5), b=("cleared", b))["xvamon_limit_status"] for b in (0.49, 0.52, 0.6)]
    assert shown == [{"a": 0}, {"a": 0}, {"b": 0}]
