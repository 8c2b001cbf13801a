"""The transmission protocols. Each is its traits: no other code tells them apart by name."""

from typing import TYPE_CHECKING, Literal, NamedTuple

from ..support.errors import InputError, suggest


class Protocol(NamedTuple):
    """What an allocation may do."""

    relays: bool
    """There are relayed pairs."""
    pairs_across: bool
    """A pair's two slots may be on different subcarriers."""
    beamforms: bool
    """In a pair's second slot, the source sends along with the relay."""
    one_user: bool
    """A subcarrier has the same user in both slots. The solvers then need `pairs_across` off."""


PROTOCOLS = {
    "proposed": Protocol(relays=True, pairs_across=True, beamforms=True, one_user=False),
    "bp1": Protocol(relays=True, pairs_across=True, beamforms=False, one_user=False),
    "bp2": Protocol(relays=True, pairs_across=False, beamforms=False, one_user=True),
    "direct": Protocol(relays=False, pairs_across=False, beamforms=False, one_user=False),
}
WIDEST = "proposed"  # it allows all that any other does

if TYPE_CHECKING:
    ProtocolName = str
else:
    ProtocolName = Literal[tuple(PROTOCOLS)]

# Kernels take the traits as the bits of one integer, which passes faster than a named tuple.
RELAYS, PAIRS_ACROSS, BEAMFORMS, ONE_USER = (1 << bit for bit in range(len(Protocol._fields)))
_TRAITS = {
    name: sum(trait << bit for bit, trait in enumerate(protocol))
    for name, protocol in PROTOCOLS.items()
}


def traits_of(protocol: ProtocolName) -> int:
    """The protocol's traits, for a kernel. An unknown name is an `InputError`."""
    try:
        return _TRAITS[protocol]
    except (KeyError, TypeError):
        raise InputError(f"Unknown protocol {protocol!r}. {suggest(protocol, PROTOCOLS)}") from None
