"""Every public class and function is documented, with an example that runs."""

import doctest
import inspect

import pytest

import petsc_mca as mca
from petsc_mca.compat import badcrossbar

PUBLIC = {name: getattr(mca, name) for name in mca.__all__ if name != "gallery"} | {
    "gallery.make": mca.gallery.make,
    "badcrossbar.compute": badcrossbar.compute,
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subject = PUBLIC[name]
    assert "Examples\n--------" in inspect.getdoc(subject)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(subject, name, globs={}):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
