"""What a site says over MQTT, as messages; nothing here touches the network."""

import json
from collections.abc import Iterable, Iterator

from pvedge.events import ALERT_KINDS, Json, plain
from pvedge.outputs.home_assistant import discovery, discovery_topic
from pvedge.outputs.mqtt_link import Message
from pvedge.outputs.settings import MqttSettings
from pvedge.outputs.topics import Topics
from pvedge.store.outbox import Outbox, Record
from pvedge.store.store import Store


class SiteMessages:
    """Builds the messages of one site. Only what is current is ever retained."""

    def __init__(
        self,
        settings: MqttSettings,
        store: Store,
        site: str,
        arrays: Iterable[str],
        branch: str | None,
    ) -> None:
        self.topics = Topics(site, branch)
        self._store, self._site, self._arrays = store, site, list(arrays)
        announce = settings.home_assistant and not branch
        self._prefix = settings.home_assistant_prefix if announce else None
        self.birth_topic = self._prefix and f"{self._prefix}/status"
        self._published: dict[str, Json] = {}

    def availability(self, word: str) -> Message:
        """`online` or `offline`."""
        return Message(self.topics.availability, word, retain=True)

    def greeting(self, outbox: Outbox) -> Iterator[Message]:
        """Everything retained, because a broker that restarted may have lost it or kept it old."""
        yield self.availability("online")
        yield from self.announcements()
        for array in self._store.arrays():
            if array not in self._arrays:
                yield from self._removal(array)
        for alert in outbox.latest_alerts():
            # One that is still waiting comes in its turn, after those before it.
            if alert.id <= outbox.sent_id and alert.event["array"] in self._arrays:
                topic = self.topics.alert(alert.event["array"], alert.event["kind"])
                yield Message(topic, _text(alert.event), retain=True)

    def announcements(self) -> Iterator[Message]:
        """Home Assistant's discovery. The states follow it, changed or not."""
        self._published.clear()
        for array in self._arrays if self._prefix else ():
            topic = discovery_topic(str(self._prefix), self._site, array)
            yield Message(topic, _text(discovery(self._site, array)), retain=True)

    def is_discovery(self, message: Message) -> bool:
        """Whether the message is for Home Assistant alone."""
        return message.topic.endswith("/config")

    def stop_discovery(self) -> None:
        """The broker does not take it, and that must not hold up everything else."""
        self._prefix = None

    def changes(self) -> Iterator[Message]:
        """The newest states and health, where they have not been published yet."""
        states, health = self._store.latest()
        current = {self.topics.of_array(name, "state"): states.get(name) for name in self._arrays}
        for topic, value in {**current, self.topics.health: health}.items():
            if value is not None and value != self._published.get(topic):
                self._published[topic] = value
                yield Message(topic, _text(value), retain=True)

    def of_records(self, records: list[Record], outbox: Outbox) -> Iterator[Message]:
        """The messages of stored records. An alert that a later one replaces is not retained."""
        has_alerts = any(record.event["event"] == "alert" for record in records)
        latest_ids = {alert.id for alert in outbox.latest_alerts()} if has_alerts else set()
        for record in records:
            event, array = record.event, record.event["array"]
            if record.curve is not None:
                voltage_v, current_a = map(plain, record.curve)
                curve = {**event, "event": "curve", "voltage_v": voltage_v, "current_a": current_a}
                yield Message(self.topics.of_array(array, "curve"), _text(curve), False, record.id)
            if event["event"] == "alert":
                topic = self.topics.alert(array, event["kind"])
            else:
                topic = self.topics.of_array(array, event["event"])
            retain = record.id in latest_ids and array in self._arrays
            yield Message(topic, _text(event), retain, record.id, completes=True)

    def _removal(self, array: str) -> Iterator[Message]:
        topics = [self.topics.of_array(array, "state")]
        topics += [self.topics.alert(array, kind) for kind in ALERT_KINDS]
        if self._prefix:
            topics.insert(0, discovery_topic(self._prefix, self._site, array))
        return (Message(topic, "", retain=True) for topic in topics)


def _text(value: Json) -> str:
    return json.dumps(value, separators=(",", ":"))
