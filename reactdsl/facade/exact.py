"""Exact answers from the master equation."""

from reactdsl.facade.base import ModelBase


class Exact(ModelBase):
    pass
