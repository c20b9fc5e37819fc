io2mqtt_part(control io2mqtt_relay)
