"""Fails a test in which a fit loads the rows of its Dask chunks."""

from groupedpanel.data.lazy.sample import Sample


def never_load(monkeypatch):
    loaded = Sample.loaded

    def refuse(sample):
        assert not sample.chunks, "the rows were loaded"
        return loaded(sample)

    monkeypatch.setattr(Sample, "loaded", refuse)
