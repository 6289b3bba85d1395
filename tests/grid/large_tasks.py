import hashlib

from frontier import DataElementID, Task, TaskStoppedException
from tests.grid.contract_tasks import await_stop
from tests.grid.gates import wait_at


class Reverses(Task):
    """Its parameters, its checkpoint and its results are each as large as `data`, and differ."""

    data: bytes
    digest_given: str = ""

    def run(self):
        if not self.digest_given:
            digest = hashlib.sha256(self.data).hexdigest()
            self.context.log_checkpoint({"data": self.data[::-1], "digest_given": digest})
            await_stop(self)
            raise TaskStoppedException
        self.context.post_results({"reversed": self.data, "given": self.digest_given})


class Holds(Task):
    """Waits at a gate with its element in use, and then reads it."""

    data: DataElementID

    def run(self):
        wait_at(self, 1)
        stream = self.context.get_data_element(self.data).get_stream()
        self.context.post_results({"digest": hashlib.sha256(stream.read()).hexdigest()})
