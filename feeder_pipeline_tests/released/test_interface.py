"""A program written against a release keeps working. Each VERSION.txt was listed from that release's code."""

from pathlib import Path

import pytest

from feeder_pipeline_tests.released.interface import interface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return set(request.param.read_text("utf-8").splitlines())


def test_nothing_released_is_gone_or_moved(released, today):
    assert sorted(fact for fact in released - today if not fact.startswith("required ")) == []


def test_nothing_released_requires_more(released, today):
    known = {fact.split()[1] for fact in released}
    added = [fact.split() for fact in today - released]
    assert [words for words in added if words[0] == "required" and words[1] in known] == []
