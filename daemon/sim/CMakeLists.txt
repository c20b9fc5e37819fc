io2mqtt_part(sim io2mqtt_util)
