"""Derivations, equilibria and structure."""

from reactdsl.facade.base import ModelBase


class Equations(ModelBase):
    pass
