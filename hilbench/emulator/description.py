"""The XML with which iiod describes a board to its clients."""

from xml.etree.ElementTree import Element, SubElement, tostring

from hilbench.emulator.radio import VirtualRadio
from hilbench.radio.board import ADC, DAC, PHY, Attribute

_CHILDREN = {
    "context": "(device | context-attribute)*",
    "device": "(channel | attribute | debug-attribute | buffer-attribute)*",
    "channel": "(scan-element?, attribute*)",
}
_KEYS = {
    "context": ("name", "description"),
    "context-attribute": ("name", "value"),
    "device": ("id", "name"),
    "channel": ("id", "type", "name"),
    "scan-element": ("index", "format"),
    "attribute": ("name",),
    "debug-attribute": ("name",),
    "buffer-attribute": ("name",),
}
# libxml2 prints an error for a document that has no type definition.
_DOCTYPE = "".join(
    f"<!ELEMENT {tag} {_CHILDREN.get(tag, 'EMPTY')}>"
    f"<!ATTLIST {tag} {' '.join(f'{key} CDATA #IMPLIED' for key in keys)}>"
    for tag, keys in _KEYS.items()
)
_TAGS = {"device": "attribute", "debug": "debug-attribute", "buffer": "buffer-attribute"}
_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}


def channel_label(attribute: Attribute) -> str | None:
    if not attribute.channel.startswith("altvoltage"):
        return None
    index = int(attribute.channel.removeprefix("altvoltage"))
    if attribute.device == PHY:
        return ("RX_LO", "TX_LO")[index]
    return f"TX{index // 4 + 1}_{'IQ'[index >> 1 & 1]}_F{index % 2 + 1}"


def describe(radio: VirtualRadio) -> str:
    root = Element("context", name="network", description="hilbench emulator")
    for name, value in radio.context.items():
        SubElement(root, "context-attribute", name=name, value=value)
    parents = {
        (name, "", ""): SubElement(root, "device", id=device_id, name=name)
        for name, device_id in radio.kind.device_ids.items()
    }
    for attribute in radio.tree.values:
        device = parents[attribute.device, "", ""]
        if attribute.place in _TAGS:
            SubElement(device, _TAGS[attribute.place], name=attribute.name)
            continue
        if attribute[:3] not in parents:
            parents[attribute[:3]] = _add_channel(device, attribute)
        SubElement(parents[attribute[:3]], "attribute", name=attribute.name)
    prologue = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{_DOCTYPE}]>'
    return prologue + tostring(root, encoding="unicode")


def _add_channel(device: Element, attribute: Attribute) -> Element:
    channel = SubElement(device, "channel", id=attribute.channel, type=attribute.place + "put")
    if label := channel_label(attribute):
        channel.set("name", label)
    elif attribute.device in _FORMATS:
        index = attribute.channel.removeprefix("voltage")
        SubElement(channel, "scan-element", index=index, format=_FORMATS[attribute.device])
    return channel
