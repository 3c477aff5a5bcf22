"""A program written against a release keeps working. Never edit a release's file of facts."""

from support import ROOT, surface


def test_every_released_fact_still_holds():
    releases = sorted(ROOT.glob("tests/data/surface-*.txt"))
    assert releases
    released = {fact for path in releases for fact in path.read_text().splitlines()}
    assert sorted(released - surface.facts()) == []
