"""The keys of a run's JSON result that say how it was made."""

from collections.abc import Mapping
from typing import Any

from ...blocks.support.provenance import provenance
from ...flowgraphs.loading.changes import FORMS
from ...flowgraphs.parts import LinkFlowgraph
from ...flowgraphs.runtime import Flowgraph
from ..sweep.user_code.fingerprint import label


def with_origin(
    summary: dict[str, Any], flowgraph: Flowgraph, arguments: Mapping[str, Any]
) -> dict[str, Any]:
    """Add the seed, versions and settings to a link's summary. Any other is left as it is."""
    if not isinstance(flowgraph, LinkFlowgraph):
        return summary
    settings = {name: label(value) for name, value in flowgraph.settings().items()}
    changes = {kind: list(arguments.get(kind, ())) for kind in FORMS}
    origin = {
        "seed": settings.get("seed"),
        **provenance(),
        "settings": {"flowgraph": type(flowgraph).__name__, **changes, **settings},
    }
    return summary | {key: value for key, value in origin.items() if key not in summary}
