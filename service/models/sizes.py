"""Roughly how many bytes of memory models and policies take."""

from solver import Model, PlantPolicy, Policy
from solver.model import ModelDocument

_PER_CHARACTER = 12  # of stored JSON, once it is Python's objects
_PER_OBJECT = 200
_PER_ENTRY = 10  # of a full matrix, with its masks
_PER_BACKED_UP_ENTRY = 50  # with the tables of wear and of a backup


def document_bytes(length: int, objects: int = 0) -> int:
    """The size of a document whose JSON has so many characters, and objects if those are known."""
    return _PER_CHARACTER * length + _PER_OBJECT * objects


def wear_bytes(document: ModelDocument) -> int:
    """The size of the matrices that a document gives without writing them out."""
    wearing = sum(action.transition is None for action in document.actions)
    return _PER_ENTRY * wearing * len(document.states) ** 2


def compiled_bytes(model: Model) -> int:
    """The size of a compiled model's matrices."""
    return _PER_ENTRY * _full_entries(model)


def policy_bytes(policy: Policy) -> int:
    """The size of a policy that has made a decision, without its model."""
    vectors = sum(each.vectors.nbytes for each in policy.vector_sets)
    return 2 * vectors + _PER_BACKED_UP_ENTRY * _full_entries(policy.model)


def plant_policy_bytes(policy: PlantPolicy) -> int:
    """The size of a plant's policy that has made a plan, with its models."""
    total = policy_bytes(policy.joint) if policy.joint else 0
    for group in policy.groups:
        total += policy_bytes(group.own)
        for priced in (group.priced, *group.alternatives):
            profiles = priced.profiles
            total += policy_bytes(priced.policy)
            total += 3 * profiles.steps * profiles.vectors.vectors.nbytes
    return total


def _full_entries(model: Model) -> int:
    return sum(not action.is_sparse for action in model.actions) * len(model.hidden) ** 2
