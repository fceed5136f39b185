"""`pvedge run`."""

from pvedge.cli.output import DEFAULT_CONFIG, ConfigOption, JsonFlag, print_json


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonFlag = False) -> None:
    """Run the daemon: sweep, fit, predict, alert and record.

    It logs to standard error, stops on SIGTERM or Ctrl-C, and reloads its configuration on
    SIGHUP. With --json it also prints every event.
    """
    from pvedge.service.logs import set_up_logging
    from pvedge.service.runner import run_daemon

    set_up_logging()
    run_daemon(config, lambda event: print_json(event.to_json()) if as_json else None)
