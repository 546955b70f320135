import pytest

import fastsim as fs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder. Its name has a space and a letter beyond ASCII."""
    (path := tmp_path / "my études").mkdir()
    monkeypatch.chdir(path)
    return path


@pytest.fixture
def study(folder):
    """Makes a study of this R code. A name such as ":test" is one of its functions."""

    def located(part):
        if isinstance(part, dict):
            return {key: located(value) for key, value in part.items()}
        return f"mine.R{part}" if isinstance(part, str) and part.startswith(":") else part

    def make(code, data, methods, replicates=20, **keys):
        (folder / "mine.R").write_text(code, encoding="utf-8")
        given = {"data": located(data), "methods": located(methods), "replicates": replicates}
        return fs.Study(**given, seed=1, **keys)

    return make
