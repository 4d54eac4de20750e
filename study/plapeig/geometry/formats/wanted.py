"""What the options ask of a reader, beyond the domain."""

from collections.abc import Sequence
from dataclasses import dataclass

from plapeig.errors import InputError


@dataclass(frozen=True)
class Wanted:
    """The tags of the holes to `fill`, and all `tags` that a condition or a weight names."""

    fill: Sequence[str] = ()
    tags: Sequence[str] = ()

    def check_no_fill(self) -> None:
        """For a domain that is no outline."""
        if self.fill:
            raise InputError(
                "--fill is for polygons, drawings and maps. Mesh or model the hole as a region with a tag."
            )


NOTHING = Wanted()
