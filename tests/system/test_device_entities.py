"""Named codes, totals, actions and points that cannot be read, as the stand-in for Home Assistant sees them."""
from device_support import AWKWARD_OPTION, DRIVE, drive
from harness.home_assistant import UNKNOWN, HomeAssistant


def test_each_sort_of_point_is_a_working_entity(polling, modbus, mqtt):
    device = drive()
    polling(modbus(device).entry("pump", model="drive"), profiles=[DRIVE], home_assistant={})
    home = HomeAssistant(mqtt)

    mode = home.entity("pump", "select", "Mode")
    assert mode.config["options"] == ["(None)", "Hand", AWKWARD_OPTION]
    mode.shows("Hand")
    for option, code in [(AWKWARD_OPTION, 0xCF), ("(None)", 0)]:
        assert mode.select(option)["ok"] and device.holding[0] == code
        mode.shows(option)

    status = home.entity("pump", "sensor", "Status")
    status.shows("Running")
    device.set(1, 77)
    mqtt.state("pump", status="77")
    status.shows(UNKNOWN)

    energy = home.entity("pump", "sensor", "Energy")
    energy.shows(100.4)
    assert [energy.config[key] for key in ("device_class", "state_class", "suggested_display_precision")] == [
        "energy", "total_increasing", 1]
    device.set(2, 0)
    energy.shows(UNKNOWN)

    assert home.entity("pump", "button", "Clear").press() == {"ok": True, "sent": {"clear": 0x5AA5}}
    horn = home.entity("pump", "switch", "Horn")
    assert horn.turn("on") == {"ok": True, "sent": {"horn": True}}
    assert home.entity("pump", "button", "Horn pulse").press()["ok"]
    assert device.writes[2:] == [(6, 10, [0x5AA5]), (6, 11, [1]), (6, 12, [1])]
    assert horn.state == UNKNOWN
    assert len(home.entities("pump")) == 7
