"""What links and compute hosts cost now."""

from rinp.control.controller import Controller
from rinp.model.resources import Resource


class PriceList:
    """The price of each resource at this moment."""

    def __init__(self, controller: Controller) -> None:
        self._numbers = controller.router.ledger.numbers
        self.by_number: list[float] = controller.router.admission.price_list(controller.clock.now()).tolist()

    def of(self, resource: Resource) -> float:
        number = self._numbers.get(resource, len(self.by_number))
        return self.by_number[number] if number < len(self.by_number) else 0.0
