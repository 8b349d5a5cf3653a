import io
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def evaluated(run):
    """The columns that `eval` prints for a path or a content. It must print no other note."""

    def columns(source, *flags, note=None):
        path, stdin = (source, None) if isinstance(source, Path) else ("-", source)
        result = run("eval", path, *flags, stdin=stdin)
        assert result.exit_code == 0, result.stderr
        assert note in result.stderr if note else not result.stderr
        text = io.StringIO(result.stdout)
        return np.genfromtxt(text, delimiter=",", names=True, comments=None)

    return columns
