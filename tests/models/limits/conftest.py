import pytest

from tests.app.recorded import messages, run, write


@pytest.fixture
def command(tmp_path):
    """The messages of one type that `price` or `replay` gives for these events."""

    def give(name, events, kind, *flags):
        result = run(name, write(tmp_path / "events.jsonl", events), "--json", "--paths", "256", *flags)
        assert result.exit_code == 0, result.output
        return messages(result, kind)

    return give
