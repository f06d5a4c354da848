import inspect
import re

import pytest

import qdqaem
from qdqaem import plots

PUBLIC = {name: getattr(module, name) for module in (qdqaem, plots) for name in module.__all__}
# Exceptions and the protocol have no arguments of their own, and the reader's are keywords.
WITHOUT_ARGUMENTS = {"BudgetExhaustedError", "FitWarning", "InputError", "QdqaemError"}
WITHOUT_ARGUMENTS |= {"WeightBackend", "Family", "read_table"}
# Only the package builds a record.
WITHOUT_ARGUMENTS |= {"RunRecord"}


def entries(docstring, title):
    section = docstring.partition(f"\n{title}\n")[2].partition("\n\n")[0]
    return re.findall(r"^    (\w+):", section, re.M)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - WITHOUT_ARGUMENTS))
def test_help_describes_every_argument_once(name):
    docstring = inspect.getdoc(PUBLIC[name])
    # Results are built by the package, so they describe their fields as attributes.
    described = entries(docstring, "Args:") or entries(docstring, "Attributes:")
    assert sorted(described) == sorted(inspect.signature(PUBLIC[name]).parameters)
