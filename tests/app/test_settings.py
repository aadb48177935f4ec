from datetime import date

import pytest

from xvamon.settings import Settings, SettingsError, load_settings


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "xvamon.toml").write_text(text, encoding)
        return path

    return write


def test_flags_beat_variables_which_beat_the_file(toml):
    path = toml('[engine]\npaths = 128\nown = "FILE"\nquantile = 0.99\n[market]\nvaluation_date = 2026-03-02')
    environ = {"XVAMON_CONFIG": str(path), "XVAMON_ENGINE_PATHS": "256", "XVAMON_ENGINE_OWN": "123"}
    settings = load_settings(None, {"engine.paths": 512, "engine.own": None}, environ)
    assert (settings.engine.paths, settings.engine.own, settings.engine.quantile) == (512, "123", 0.99)
    assert settings.market.valuation_date == date(2026, 3, 2)


def test_variables_give_lists_tables_and_switches():
    environ = {
        "XVAMON_ENGINE_DATES": "2027-01-04, 2028-01-04",
        "XVAMON_ENGINE_FURTHER_QUANTILES": "0.99",
        "XVAMON_MARKET_INDICES": '{"EUR-ESTR": {"payment_lag": 1}}',
        "XVAMON_SURROGATES_ENABLED": "false",
        "XVAMON_KAFKA_BROKERS": "a:1,b:2",
    }
    settings = load_settings(environ=environ)
    assert settings.engine.dates == (date(2027, 1, 4), date(2028, 1, 4))
    assert settings.engine.further_quantiles == (0.99,)
    assert settings.market.indices["EUR-ESTR"].payment_lag == 1
    assert not settings.surrogates.enabled
    assert settings.kafka.brokers == "a:1,b:2"


def test_other_variables_are_left_alone():
    assert load_settings(environ={"XVAMON": "x", "XVAMON_HOME": "y", "PATH": "z"}) == Settings()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(toml, encoding):
    assert load_settings(toml("[engine]\r\npaths = 128", encoding), environ={}).engine.paths == 128


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[engine]\npath = 1", r"xvamon.toml: \[engine\] path: unknown setting; did you mean paths\?"),
        ("[engine]\npaths = 1", r"xvamon.toml: \[engine\] paths: Expected `int` >= 64"),
        ("[engin]\npaths = 128", "did you mean engine"),
        ("paths = 128", r"it belongs under \[engine\]"),
        ("[engine]\npaths =", "xvamon.toml is not valid TOML: .*"),
        ('[market]\nbase = "XXX"', "no overnight index for XXX"),
        ('[market.indices.NEW]\ncurrency = "SEK"', "market.indices.NEW: a new index needs"),
    ],
)
def test_an_error_in_the_file_names_its_place(toml, text, message):
    with pytest.raises(SettingsError, match=message):
        load_settings(toml(text), environ={})


@pytest.mark.parametrize("variable", ["XVAMON_HTTP_PORT", "XVAMON_DATABASE_ULR", "XVAMON_ENGINE_DATES"])
def test_an_error_in_a_variable_names_it_but_not_its_value(variable):
    with pytest.raises(SettingsError, match=variable) as caught:
        load_settings(environ={variable: "hunter2"})
    assert "hunter2" not in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"cannot read the settings file .*absent\.toml"):
        load_settings(tmp_path / "absent.toml", environ={})
