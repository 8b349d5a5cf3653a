import re

import pytest

# Every part may use these helpers, which import no other part.
LEAVES = {"_atomic", "_extras", "_text"}


@pytest.mark.parametrize(
    ("part", "allowed"),
    [
        ("reference", {"reference"}),
        ("fastpath", {"fastpath"}),
        ("tablegen", {"tablegen", "fastpath", "reference", *LEAVES}),
    ],
)
def test_a_part_imports_only_those_below_it(root, part, allowed):
    source = "".join(path.read_text() for path in (root / part).glob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) lifmoments\.?(\w*)", source, re.MULTILINE))
    assert part in imported
    assert imported <= allowed
