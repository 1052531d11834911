"""A progress bar that compiled code drives from the device."""

from typing import Any

import jax
from jax import Array

from jsig._base import loops


class Progress:
    """Shows about a hundred updates of a loop of at most `total` steps, each time it runs."""

    def __init__(self, total: int) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise ImportError("progress=True needs tqdm: pip install 'jsig[progress]'") from None
        self._make, self._total = tqdm, total
        self._bar: Any = None

    def update(self, steps: Array, loss: Array) -> None:
        """Show the state, if an update is due."""
        due = steps % max(1, self._total // 100) == 0
        loops.cond(due, lambda: jax.debug.callback(self._show, steps, loss), lambda: None)

    def close(self, steps: Array, loss: Array) -> None:
        """Show the final state."""
        jax.debug.callback(self._close, steps, loss)

    def _show(self, steps: Array, loss: Array) -> None:
        if self._bar is None:
            self._bar = self._make(total=self._total, desc="minimize")
        self._bar.set_postfix_str(f"loss {float(loss):.6g}", refresh=False)
        self._bar.update(max(0, int(steps) - self._bar.n))

    def _close(self, steps: Array, loss: Array) -> None:
        if self._bar is not None:
            self._show(steps, loss)
            self._bar.close()
            self._bar = None
