"""`SharedChannels`: many users, each a model of its own, of which only a few can send in a slot.

That is a restless multi-armed bandit. Users are numbered from 0. Those that are alike are of one *kind*.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gossip_env.models.base import Model, State
from gossip_env.models.definition import Definition
from gossip_env.models.equality import same_model
from gossip_env.support.arguments import is_list, require_count, whole

MOST_USERS = 1_000_000  # It refuses a mistaken number before that exhausts the memory.
MOST_NAMED_KINDS = 4  # In the text of a `SharedChannels`.


@dataclass(frozen=True, repr=False)
class SharedChannels:
    """Users that move independently, and compete for `channels` in each slot.

    A state is all users' variables in one row. An action is a priority for each user. Of those that are
    allowed to send and whose priority is above 0, the `channels` highest do, and the earlier one wins a tie.
    A slot costs the sum of the users' costs.

    Args:
        users: Each is a `Model` with two actions, of which 0 idles and 1 takes a channel.
        channels: The most users that send in a slot.
    """

    users: Sequence[Model]
    channels: int = 1

    def __post_init__(self) -> None:
        if not is_list(self.users):
            raise TypeError(f"users must be a list of models, such as [model] * 10; got {self.users!r}")
        require_count("users", len(self.users), MOST_USERS)
        object.__setattr__(self, "users", tuple(self.users))
        object.__setattr__(self, "channels", whole("channels", self.channels, 1))
        for kind, user in enumerate(self.kinds):
            checked_user(f"users[{self.kind_of.index(kind)}]", user)

    def __repr__(self) -> str:
        counts = np.bincount(self.kind_of)
        groups = [f"{count:,} × {kind!r}" for count, kind in zip(counts, self.kinds, strict=True)]
        if len(groups) > MOST_NAMED_KINDS:
            groups = [f"{len(self.users):,} users of {len(groups):,} kinds"]
        return f"SharedChannels({', '.join(groups)}, channels={self.channels})"

    @property
    def kinds(self) -> tuple[Model, ...]:
        """The different users, in the order in which they first occur."""
        return self._grouped[0]

    @property
    def kind_of(self) -> tuple[int, ...]:
        """Each user's position in `kinds`."""
        return self._grouped[1]

    @property
    def variables(self) -> dict[str, range]:
        """The values of each entry of a state, by a name such as "age[3]", which is the age of user 3."""
        of_kinds = [kind.variables for kind in self.kinds]
        return {
            f"{name}[{number}]": values
            for number, kind in enumerate(self.kind_of)
            for name, values in of_kinds[kind].items()
        }

    @property
    def start(self) -> State:
        """The first state, in which each user is at its own start."""
        of_kinds = [Definition(kind).start for kind in self.kinds]
        return tuple(value for kind in self.kind_of for value in of_kinds[kind])

    @cached_property
    def _grouped(self) -> tuple[tuple[Model, ...], tuple[int, ...]]:
        kinds: list[Model] = []
        kind_by_id = {}
        # So that a user is compared with few kinds, however many there are.
        kinds_by_fields: dict[Any, list[int]] = defaultdict(list)
        for identity, user in {id(user): user for user in self.users}.items():
            candidates = kinds_by_fields[_plain_fields(user)]
            kind = next((kind for kind in candidates if same_model(user, kinds[kind])), len(kinds))
            if kind == len(kinds):
                kinds.append(user)
                candidates.append(kind)
            kind_by_id[identity] = kind
        return tuple(kinds), tuple(kind_by_id[id(user)] for user in self.users)


def checked_user(name: str, user: Any) -> Model:
    """The argument, if it is a model with two actions."""
    if not isinstance(user, Model):
        raise TypeError(f"{name} must be a gossip_env.Model with two actions, such as Fading(); got {user!r}")
    actions = Definition(user).actions
    if len(actions) != 2:
        raise ValueError(
            f"{name} must have two actions, to idle and to send, but {type(user).__name__} has {actions}"
        )
    return user


def _plain_fields(model: Any) -> tuple[Any, ...]:
    """The numbers and texts among a dataclass's fields."""
    values = [getattr(model, field.name, None) for field in fields(model)] if is_dataclass(model) else []
    return tuple(value for value in values if isinstance(value, int | float | str))
