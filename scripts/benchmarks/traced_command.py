"""Run the `jaxdrift` command, then print what JAX spent on its programs, as a line of JSON."""

import gc
import json
import sys
from collections import defaultdict

from jaxdrift._cli.main import YOUNG_OBJECTS, main

EVENTS = {
    "/jax/core/compile/jaxpr_trace_duration": "tracing",
    "/jax/core/compile/jaxpr_to_mlir_module_duration": "tracing",
    "/jax/core/compile/backend_compile_duration": "compiling",
}


def covered(spans: list[tuple[float, float]]) -> float:
    """Spans nest and overlap, and each moment counts once."""
    total, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0), max(end, reached)
    return total


if __name__ == "__main__":
    gc.set_threshold(YOUNG_OBJECTS)
    import jax

    spans = defaultdict(list)
    jax.monitoring.register_event_time_span_listener(
        lambda event, start, end, **_: spans[EVENTS.get(event)].append((start, end))
    )
    status = main()
    split = {name: covered(spans[name]) for name in ("tracing", "compiling")}
    print(json.dumps({"programs": len(spans["compiling"]), **split}))
    sys.exit(status)
