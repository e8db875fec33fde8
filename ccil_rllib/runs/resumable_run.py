"""Until a sweep's trial has moved to `carry_out`."""

from ccil_rllib.runs.run import carry_out


class Run:
    def __init__(self, spec, folder):
        self.spec, self.done, self._steps = type("Spec", (), {"workers": 0}), False, carry_out(spec, folder)

    def advance(self):
        figures = next(self._steps, None)
        self.done = figures is None
        return figures or {"progress": 1.0}

    def finish(self):
        list(self._steps)

    def close(self):
        self._steps.close()
