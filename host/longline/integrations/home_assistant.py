"""Home Assistant's MQTT discovery.

Sleep is normal, so entities never expire and depend only on the sink being online.
Users' text goes only into names and topics, never into a template.
"""

import hashlib
from collections.abc import Iterable

from longline.integrations.topics import Message, Topics, as_message
from longline.reports.status import Json
from longline.site.model import Site

_MEASUREMENT = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
# By the field of the node's message.
_NODE_SENSORS: dict[str, Json] = {
    "value": {"name": "Reading", **_MEASUREMENT},
    "state": {"name": "State", **_DIAGNOSTIC},
    "voltage_v": {
        "name": "Battery voltage",
        "device_class": "voltage",
        "unit_of_measurement": "V",
        "suggested_display_precision": 2,
        **_MEASUREMENT,
        **_DIAGNOSTIC,
    },
    "days_left": {
        "name": "Battery days left",
        "device_class": "duration",
        "unit_of_measurement": "d",
        **_DIAGNOSTIC,
    },
}
_READING_ATTRIBUTES = "{{ {'measured': value_json.measured, 'sigma': value_json.sigma} | tojson }}"


def announcements(site: Site, topics: Topics) -> list[Message]:
    """A device for the line, with its alarm, and one for each node."""
    line = _identifier(topics.base)

    def entity(component: str, device: str, key: str, config: Json) -> Message:
        shared = {"unique_id": f"{device}_{key}", "availability_topic": topics.status}
        return as_message(_config_topic(component, device, key), config | shared, retain=True)

    alarm = {
        "name": "Alarm",
        "device_class": "problem",
        "state_topic": topics.summary,
        "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
        "device": {"identifiers": [line], "name": site.name, "model": "Longline sink"},
    }
    messages = [entity("binary_sensor", line, "alarm", alarm)]
    for node in site.ids:
        topic = topics.node(node)
        name = _identifier(topic)
        device = {"identifiers": [name], "name": f"{site.name} {node}", "via_device": line}
        for key, sensor in _NODE_SENSORS.items():
            config = sensor | {
                "state_topic": topic,
                "value_template": f"{{{{ value_json.{key} }}}}",
                "device": device | {"model": "Longline node"},
            }
            if key == "value":
                config["json_attributes_topic"] = topic
                config["json_attributes_template"] = _READING_ATTRIBUTES
                if site.unit:
                    config["unit_of_measurement"] = site.unit
            messages.append(entity("sensor", name, key, config))
    return messages


def withdrawals(nodes: Iterable[str], topics: Topics) -> list[Message]:
    """An empty configuration deletes its entity."""
    return [
        Message(_config_topic("sensor", _identifier(topics.node(node)), key), "", retain=True)
        for node in nodes
        for key in _NODE_SENSORS
    ]


def _identifier(topic: str) -> str:
    """Discovery takes only letters, digits, - and _, and names that differ must stay apart."""
    return f"longline_{hashlib.sha256(topic.encode()).hexdigest()[:16]}"


def _config_topic(component: str, device: str, key: str) -> str:
    return f"homeassistant/{component}/{device}/{key}/config"
