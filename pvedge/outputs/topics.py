"""The MQTT topics of one site."""

from pvedge.outputs.names import percent_encoded


class Topics:
    """`pvedge/SITE/...`, with each name as one level that holds no wildcard."""

    def __init__(self, site: str) -> None:
        self._root = f"pvedge/{_level(site)}"
        self.availability = f"{self._root}/availability"
        self.health = f"{self._root}/health"
        self.check = f"{self._root}/check"

    def of_array(self, array: str, leaf: str) -> str:
        """`state`, `curve`, or the name of an event."""
        return f"{self._root}/{_level(array)}/{leaf}"

    def alert(self, array: str, kind: str) -> str:
        """Where the latest alert event of this kind is retained."""
        return self.of_array(array, f"alert/{kind}")


def _level(name: str) -> str:
    return percent_encoded(name, "/+#")
