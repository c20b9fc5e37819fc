io2mqtt_part(bridge io2mqtt_net io2mqtt_serial)
