import pytest

from generate.files import ROOT, generated, leftovers


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")  # Grafana 12 reads that format only as an experiment
def test_the_generated_files_are_up_to_date():
    files = generated()
    stale = [path for path, text in files.items() if not path.is_file() or path.read_text("utf-8") != text]
    names = [str(path.relative_to(ROOT)) for path in stale + leftovers(files)]
    assert names == [], "run: .venv/bin/python -m generate"
