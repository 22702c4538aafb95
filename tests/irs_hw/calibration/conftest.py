import pytest

from irs_hw import load_states


@pytest.fixture
def load(tmp_path):
    """The states of files with these contents."""

    def run(*texts, frequency_hz=None, suffix=".csv"):
        paths = [tmp_path / f"{number}{suffix}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_states(paths, frequency_hz=frequency_hz)

    return run
