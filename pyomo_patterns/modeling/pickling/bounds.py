"""Bounds and certificates in a pickle: their public values, and the certificate's file."""

import copyreg
from dataclasses import fields
from typing import Any

from pyomo_patterns.certificates.certificate import Certificate, dumps, loads
from pyomo_patterns.modeling.bound import Bound
from pyomo_patterns.modeling.pickling.plain import VERSION, check_version


def restore_certificate(content: bytes) -> Certificate:
    """Pickles name this function. The file's content has its own version."""
    return loads(content)


def restore_bound(version: int, values: dict[str, Any]) -> Bound:
    """Pickles name this function. The result needs no relaxation, having its certificate."""
    check_version(version)
    bound = object.__new__(Bound)
    vars(bound).update(values)
    return bound


def _reduce_certificate(certificate: Certificate) -> tuple[Any, ...]:
    return restore_certificate, (dumps(certificate),)


def _reduce_bound(bound: Bound) -> tuple[Any, ...]:
    names = [field.name for field in fields(bound) if not field.name.startswith("_")]
    return restore_bound, (VERSION, {n: getattr(bound, n) for n in [*names, "certificate"]})


copyreg.pickle(Certificate, _reduce_certificate)
copyreg.pickle(Bound, _reduce_bound)
