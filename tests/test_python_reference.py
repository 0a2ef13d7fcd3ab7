"""Every public name is in the manual with its signature, and its docstring describes its arguments."""

import inspect
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

import rewet_opt as ro

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
LISTED = dict(re.findall(r"^- `(\w+)(?:\((.*?)\))?` ", PAGE, re.M))


def arguments(public):
    if inspect.isclass(public) and issubclass(public, BaseModel):
        # The signature of the class itself changes when pydantic builds it, at its first use.
        return list(inspect.signature(public.__init__).parameters)[1:]
    try:
        return list(inspect.signature(public).parameters)
    except ValueError:  # an exception that takes only a message
        return []


def test_the_page_lists_the_public_names_and_no_others():
    assert sorted(LISTED) == sorted(ro.__all__)


@pytest.mark.parametrize("name", ro.__all__)
def test_the_page_gives_the_arguments_in_order(name):
    assert re.findall(r"(?:^|, )\**(\w+)", LISTED[name]) == arguments(getattr(ro, name))


@pytest.mark.parametrize("name", ro.__all__)
def test_the_docstring_mentions_each_argument(name):
    public = getattr(ro, name)
    is_record = inspect.isclass(public) and issubclass(public, BaseModel)
    expected = public.model_fields if is_record else arguments(public)
    assert public.__doc__
    assert [argument for argument in expected if not re.search(rf"\b{argument}\b", public.__doc__)] == []
