"""Reads and replaces a whole state, in an SQLite file or in etcd."""

import os
from collections.abc import Mapping
from contextlib import closing, suppress

from rinp.control.state.store import Store, StoreError, Texts
from rinp.etcd.address import Address, is_etcd
from rinp.etcd.election import Election
from rinp.etcd.gateway import EtcdError, Gateway
from rinp.etcd.log import DeposedError, RecordLog
from rinp.model.errors import InputError


def read(state: str, environment: Mapping[str, str]) -> Texts:
    """The records as they were at one moment. Raises InputError if there are none."""
    if is_etcd(state):
        with closing(Gateway(Address.parse(state, environment))) as gateway:
            Election(gateway).look()
            name, log = str(gateway.address), RecordLog(gateway)
            log.read()
            records = log.records
    elif os.path.isfile(state) and os.path.getsize(state):
        with closing(_open(state)) as store:
            name, records = state, store.texts()
    else:
        name, records = state, {}
    if not records:
        raise InputError(f"there is no state at {name}")
    return records


def write(state: str, records: Texts, replace: bool, environment: Mapping[str, str]) -> str:
    """Make these all its records, or else change nothing. Returns the state's name, with no password."""
    if is_etcd(state):
        with closing(Gateway(Address.parse(state, environment))) as gateway:
            _write_to_etcd(gateway, records, replace)
            return str(gateway.address)
    with closing(_open(state)) as store:
        try:
            store.write_texts(_in_place_of(store.texts(), records, replace, state))
        except StoreError as error:
            raise InputError(str(error)) from None
        store.upgrade()
    return state


def _open(path: str) -> Store:
    try:
        return Store(os.path.abspath(path))
    except InputError as error:
        hint = "stop it first" if "is using it" in str(error) else "name another file"
        raise InputError(str(error).replace("set RINP_STATE to another file", hint)) from None


def _write_to_etcd(gateway: Gateway, records: Texts, replace: bool) -> None:
    """It leads meanwhile, so a controller that starts waits for the whole state."""
    election, log = Election(gateway), RecordLog(gateway)
    in_use = InputError(f"{gateway.address} is in use; stop its controllers first, and wait 4 s after a crash")
    election.look()
    if election.view.members or election.view.leader:
        raise in_use
    try:
        election.renew()
        election.campaign()
        if (term := election.term) is None or election.view.members:
            raise in_use
        log.read(election.renew)
        log.begin(_in_place_of(log.records, records, replace, str(gateway.address)))
        while log.is_sending:
            election.renew()
            log.send(term)
    except DeposedError:
        raise EtcdError("the lease in etcd expired before the copy was whole; try again") from None
    finally:
        with suppress(EtcdError):
            election.resign()


def _in_place_of(old: Texts, new: Texts, replace: bool, name: str) -> Texts:
    if old and not replace:
        raise InputError(f"{name} holds a state already; pass --replace to overwrite it")
    return dict.fromkeys(old) | new
