"""Help that leaves out what the protocol in hand has no use for."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand, TyperOption

from rhoscope.analysis.of_runs import keywords_without_use
from rhoscope.cli.options import Design
from rhoscope.core.support.options import declared_options, flag_of
from rhoscope.protocols.base import Protocol
from rhoscope.protocols.registry import known_protocols


def unused_flags(kind: type[Protocol]) -> set[str]:
    own = {declared.flag for declared in declared_options(kind).values()}
    unused = {
        d.flag for other in Design.owners().values() for d in declared_options(other).values()
    }
    unused |= {flag_of(name) for name in keywords_without_use(kind)}
    return unused - own


class ProtocolCommand(TyperCommand):
    """A command whose first argument is a protocol."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._hide_unused(args)
        return super().parse_args(ctx, args)

    def _hide_unused(self, words: Sequence[str]) -> None:
        protocols = known_protocols()
        named = [word.lower() for word in words if word.lower() in protocols]
        if "--help" in words and named:
            unused = unused_flags(protocols[named[0]])
            for parameter in self.params:
                if unused.intersection(parameter.opts) and isinstance(parameter, TyperOption):
                    parameter.hidden = True
