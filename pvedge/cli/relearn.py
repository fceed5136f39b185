"""`pvedge relearn`."""

from pvedge.cli.output import DEFAULT_CONFIG, ArrayOption, ConfigOption, JsonFlag
from pvedge.cli.request import send_request


def command(
    config: ConfigOption = DEFAULT_CONFIG, array: ArrayOption = None, as_json: JsonFlag = False
) -> None:
    """Learn a new baseline, after modules or a sensor were replaced.

    Whatever state the array is in becomes its normal one, so clean and repair it first. Earlier
    models stay in the store.
    """
    from pvedge.service.config import load_config
    from pvedge.service.requests import choose_array

    settings = load_config(config)
    name = choose_array(settings, config, array)
    send_request(settings, name, "relearn", {}, "a new baseline is being learned", as_json)
