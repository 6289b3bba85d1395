import importlib

from frontier import Task


class Triple(Task):
    n: int

    def run(self):
        import tripler

        self.context.post_results({"n": tripler.triple(self.n)})


class Evaluate(Task):
    module: str
    expression: str

    def run(self):
        try:
            value = eval(self.expression, {"it": importlib.import_module(self.module)})
        except OSError:
            value = "refused"
        self.context.post_results({"value": value})
