"""One record for each scheme: the datasets of its tables, their checks, and their evaluation.

Code elsewhere asks the record, and compares no names. `tablegen.schemes` has the other half of each
scheme: how its tables are built, graded and exported.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import function, layout, paper, synaptic

Settings: TypeAlias = Mapping[str, Any]
Arrays: TypeAlias = Mapping[str, Floats]


@dataclass(frozen=True)
class Scheme:
    """What the reader and the evaluator need to know about one kind of table."""

    # The whole numbers in the specification that decide the shapes, and their allowed values.
    sizes: Mapping[str, range | tuple[int, ...]]
    # It takes those numbers in their order, and returns the shape of each dataset.
    shapes: Callable[..., dict[str, tuple[int, ...]]]
    # The optional settings that are words, and the words that each allows.
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The datasets whose numbers follow from the specification alone.
    implied: Callable[[Settings], Arrays] = lambda settings: {}
    # It says what else is wrong with a table's content, or returns None.
    fault: Callable[[Settings, Arrays], str | None] = lambda settings, arrays: None

    # The activation is evaluated by the compiled kernels, or else by this function in NumPy.
    has_kernels: bool = False
    in_numpy: Callable[..., None] | None = None
    # A table that gives no activation by itself is refused with these words on what it is for.
    purpose: str = ""
    corrects_for_synapse: bool = False
    is_of_a_function: bool = False  # It is then read as a `FunctionTable`.


SCHEMES = {
    "piecewise": Scheme(
        sizes={"pieces": layout.PIECES_PER_OCTAVE, "degree": layout.DEGREES},
        shapes=layout.shapes,
        choices={"arithmetic": ("plain", "compensated")},
        implied=lambda settings: layout.geometry(settings["pieces"]),
        has_kernels=True,
    ),
    "paper": Scheme(
        sizes={"pieces": paper.PIECES, "degree": paper.DEGREES, "terms": paper.TERMS},
        shapes=paper.shapes,
        implied=paper.settings,
        in_numpy=paper.evaluate,
    ),
    "synaptic": Scheme(
        sizes={"runs": synaptic.RUNS, "terms": synaptic.TERMS},
        shapes=synaptic.shapes,
        implied=lambda settings: synaptic.geometry(),
        fault=lambda settings, arrays: synaptic.fault(arrays),
        purpose='serves only a neuron with a tau_synapse and filtering="exact"',
        corrects_for_synapse=True,
    ),
    "function": Scheme(
        sizes={
            "axes": function.AXES,
            "outputs": function.OUTPUTS,
            "pieces": function.PIECES,
            "runs": function.RUNS,
            "terms": function.TERMS,
        },
        shapes=function.shapes,
        fault=function.fault,
        purpose="stands for a function of its own: call the table itself, as load_table(FILE)(x)",
        is_of_a_function=True,
    ),
}
