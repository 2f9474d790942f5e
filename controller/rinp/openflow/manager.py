"""`ryu-manager`: Ryu's real manager, mended to run on today's Python and eventlet, or else os-ken's."""

import os
import warnings
from typing import Any

from rinp.openflow.process import exit_on_bad_input, hold_sighup, release_sighup


def _release_sighup_once_started(app_manager: Any) -> None:
    """For apps other than rinp's, which know nothing of the hold."""
    start = app_manager.instantiate_apps

    def instantiate_apps(*args: Any, **kwargs: Any) -> Any:
        threads = start(*args, **kwargs)
        release_sighup()
        return threads

    app_manager.instantiate_apps = instantiate_apps


def _bind_before_importing_rinp(app_manager: Any) -> None:
    """The import takes seconds, which a wrong address or certificate need not wait for."""
    from rinp.openflow import listeners

    load = app_manager.load_apps

    def load_apps(manager: Any, names: list[str]) -> None:
        if "rinp.app" in names:
            with exit_on_bad_input():
                listeners.bind()
        load(manager, names)

    app_manager.load_apps = load_apps


def main() -> None:
    hold_sighup()
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")  # The controller looks up no names.
    with exit_on_bad_input():
        from rinp.openflow import framework
    import eventlet.wsgi

    # Before anything makes a lock: eventlet cannot convert them all afterwards.
    eventlet.monkey_patch()
    # Ryu's REST module imports this name, which eventlet has dropped. rinp serves REST itself.
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())
    manager = framework.module("cmd.manager")
    from rinp.openflow import listeners, options

    listeners.install()
    _bind_before_importing_rinp(manager.AppManager)
    _release_sighup_once_started(manager.AppManager)
    if framework.NAME != "ryu":
        options.conf.register_cli_opts(options.REST_OPTIONS)
    manager.main(prog="ryu-manager")


if __name__ == "__main__":
    main()
