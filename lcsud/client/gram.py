"""Products with AᴴA, from the caller's thread. Each is one round where the pieces allow it, and else two."""

from concurrent.futures import Future
from functools import partial
from typing import Any

from lcsud.client.matrix import MakeReport, MatrixClient, RoundFuture, View
from lcsud.coding.products import GRAM
from lcsud.coding.schemes import require_transposable
from lcsud.master.core.reports import RoundReport, one_after_another


class GramClient:
    def __init__(self, client: MatrixClient, view: View) -> None:
        """It is for Mᴴ·M, where M is that view of A."""
        require_transposable(client.scheme, for_gram=True)
        self.client, self.view = client, view
        is_one_round = client.has_gram_round and not view.transposed
        self._views = (
            [view._replace(kind=GRAM)] if is_one_round else [view, client.flipped(view, conjugate=True)]
        )

    def flipped(self, conjugate: bool) -> "GramClient":
        """The conjugate transpose is the same matrix, so the plain transpose is its conjugate."""
        if conjugate or self.client.dtype.kind != "c":
            return self
        return GramClient(self.client, self.view._replace(conjugated=not self.view.conjugated))

    def multiply(self, B: Any) -> Any:
        reports: list[MakeReport] = []
        client = self.client.shared()  # a product that has begun is finished, even if A is released meanwhile
        try:
            for view in self._views:
                B = client.multiply(view, B, reports)
        finally:
            client.release()
        self._note(reports)
        return B

    def submit(self, B: Any) -> RoundFuture:
        reports: list[MakeReport] = []
        whole: list[MakeReport] = []
        future, client = RoundFuture(whole), self.client.shared()
        future.add_done_callback(lambda _: client.release())

        def start(views: list[View], operand: Any) -> None:
            round = client.submit(views[0], operand, reports)
            future.add_done_callback(lambda _: round.cancel())
            round.add_done_callback(partial(go_on, views[1:]))

        def go_on(views: list[View], round: Future[Any]) -> None:
            try:
                product = round.result()
                if views:
                    start(views, product)
                elif future.set_running_or_notify_cancel():
                    whole.append(self._note(reports))
                    future.set_result(product)
            except Exception as error:  # which is also how a cancelled round ends
                if future.set_running_or_notify_cancel():
                    future.set_exception(error)

        try:
            start(self._views, B)
        except BaseException:
            future.cancel()
            raise
        return future

    def last_report(self) -> RoundReport | None:
        return self.client.last_report((GRAM, self.view.kind))

    def _note(self, reports: list[MakeReport]) -> MakeReport:
        def make_report() -> RoundReport:
            return one_after_another([make() for make in reports])

        self.client.last_reports[GRAM, self.view.kind] = make_report
        return make_report
