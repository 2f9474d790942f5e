from rinp.etcd.address import Address
from rinp.etcd.election import Election
from rinp.etcd.gateway import Gateway
from rinp.etcd.log import RecordLog


def gateway(url, environment=None):
    return Gateway(Address.parse(url, environment or {}))


class Writer:
    """Leads at once."""

    def __init__(self, url, environment=None):
        self.gateway = gateway(url, environment)
        self.election, self.log = Election(self.gateway), RecordLog(self.gateway)
        self.election.renew()
        self.election.look()
        self.election.campaign()
        self.term = self.election.term
        self.log.read()

    def write(self, records):
        self.log.begin(records)
        self.finish()

    def finish(self):
        while self.log.is_sending:
            self.election.renew()
            self.log.send(self.term)


def stored(url):
    log = RecordLog(gateway(url))
    log.read()
    return log.records
