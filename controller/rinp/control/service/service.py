"""The one object that a front end is given."""

from rinp.control.controller import Controller
from rinp.control.service.bulk import BulkService
from rinp.control.service.compute import ComputeService
from rinp.control.service.demands import DemandService
from rinp.control.service.drains import DrainService
from rinp.control.service.events import EventService
from rinp.control.service.flows import FlowService
from rinp.control.service.operations import Operations
from rinp.control.service.plans import PlanService
from rinp.control.service.provisioning import ProvisioningService
from rinp.control.service.readings import ReadingService
from rinp.control.service.reservations import ReservationService
from rinp.control.service.status import StatusService
from rinp.control.service.topology import TopologyService
from rinp.control.service.trace import TraceService
from rinp.control.service.verification import VerificationService
from rinp.control.service.waiting import Waiting


class Service:
    """Its parts take and give plain data, and raise InputError or one of `errors`. Make one for each controller."""

    def __init__(self, controller: Controller, waiting: Waiting) -> None:
        needs = controller, Operations(controller), waiting
        self.waiting = waiting
        self.topology = TopologyService(*needs)
        self.flows = FlowService(*needs)
        self.bulk = BulkService(*needs)
        self.reservations = ReservationService(*needs)
        self.demands = DemandService(*needs)
        self.compute = ComputeService(*needs)
        self.drains = DrainService(*needs)
        self.plans = PlanService(*needs)
        self.provisioning = ProvisioningService(*needs)
        self.trace = TraceService(*needs)
        self.verification = VerificationService(*needs)
        self.status = StatusService(*needs)
        self.readings = ReadingService(*needs)
        self.events = EventService(*needs)
