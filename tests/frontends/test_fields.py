"""The records of keys and columns agree with each other and with the contracts."""

import inspect

import pytest

import ilattice as il
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.contract.field import Of
from ilattice.frontends.files.contract.keys import FIELDS, NOTE_KEYS


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
def test_each_other_name_stands_for_its_own_field(field):
    names = filter(None, f"{field.synonyms},{field.fallbacks}".split(","))
    assert {Reading().claim(name)[1] for name in names} <= {field.name}


def test_a_term_with_a_reader_is_an_argument_of_its_contract():
    owners = {Of.OPTION: [il.Option], Of.NOTE: [il.Note], Of.EITHER: [il.Option, il.Note]}
    for field in FIELDS:
        for contract in owners[field.of] if field.read else ():
            assert field.name in inspect.signature(contract).parameters


def test_every_argument_of_a_note_has_a_record():
    assert set(inspect.signature(il.Note).parameters) <= set(NOTE_KEYS)
